package httpparse

// maxConnectionOptions bounds the work of matching options against field names.
const maxConnectionOptions = 32

const (
	// RFC 9110 7.6.1, and the fields of 11.7, which are addressed to the next hop alone.
	alwaysHopByHop uint64 = 1<<Connection | 1<<KeepAlive | 1<<ProxyConnection | 1<<TE | 1<<TransferEncoding | 1<<Upgrade |
		1<<ProxyAuthenticate | 1<<ProxyAuthorization | 1<<ProxyAuthenticationInfo

	// Without these the next hop would frame or route the message differently from this one.
	neverHopByHop uint64 = 1<<Host | 1<<ContentLength
)

// HopByHop reports whether f, one of h.Fields, must not be forwarded (RFC 9110 7.6.1): it is Connection, Keep-Alive,
// Proxy-Connection, TE, Transfer-Encoding, Upgrade or a field of proxy authentication, or Connection names it.
// Naming Host or Content-Length there has no effect.
func (h *Header) HopByHop(f *Field) bool {
	return alwaysHopByHop&(1<<(f.ID&63)) != 0 || h.nominates && f.nominated
}

// Withhold makes f, one of h.Fields, hop-by-hop, as if Connection named it.
func (h *Header) Withhold(f *Field) { h.nominates, f.nominated = true, true }

// connectionOptions is what the Connection fields of a header say.
type connectionOptions struct {
	close, keepAlive bool
	fault            *fault
}

// readConnection reads the options, and marks the fields they name so that HopByHop need not search.
func (h *Header) readConnection() (options connectionOptions) {
	count := 0
	for i := range h.Fields {
		if h.Fields[i].ID != Connection {
			continue
		}
		list := h.Fields[i].Value
		if string(list) == "keep-alive" {
			options.keepAlive = true
			continue
		}
		for option, rest := NextElement(list); option != nil; option, rest = NextElement(rest) {
			switch count++; {
			case count > maxConnectionOptions:
				return connectionOptions{fault: faultOptionCount}
			case EqualFold(option, "close"):
				options.close = true
			case EqualFold(option, "keep-alive"):
				options.keepAlive = true
			case tokenBytes.skip(option, 0) < len(option):
				return connectionOptions{fault: faultConnection}
			default:
				h.nominate(option)
			}
		}
	}
	return options
}

func (h *Header) nominate(name []byte) {
	h.nominates = true
	for i := range h.Fields {
		if f := &h.Fields[i]; neverHopByHop&(1<<f.ID) == 0 && !f.inserted && sameFolded(f.Name, name) {
			f.nominated = true
		}
	}
}

// closes reports whether the connection ends after a message with this header (RFC 9112 9.3).
func (h *Header) closes(minor int) (bool, *fault) {
	if !h.Has(Connection) {
		return minor == 0, nil
	}
	options := h.readConnection()
	return options.close || minor == 0 && !options.keepAlive, options.fault
}
