package upstream

// Contact returns the name of the server that was tried last, and the status of its final response, or 0.
// The name is empty if none has been tried, or the call is closed.
func (c *Call) Contact() (server string, status int) {
	if c.pool == nil || len(c.tried) == 0 {
		return "", 0
	}
	if c.final {
		status = c.response.Status
	}
	return c.server().Name, status
}
