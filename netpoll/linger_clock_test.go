package netpoll

// AgeLinger moves the start of c's lingering back by all the time that it may take. It is called on the loop.
func (c *Conn) AgeLinger() {
	c.task.handler.(*lingerer).deadline -= lingerTime
	c.task.handler.Run()
}
