package httpparse

// Error says why a message is refused. The values are shared and must not be changed. After one, the place where
// the next message starts is unknown, so the connection has to be closed.
type Error struct {
	// Status is the code to answer the client with. It is 502 for every fault in a response head.
	Status int
	// Reason is one line of text that quotes nothing from the message.
	Reason string
}

// Error returns the reason.
func (e *Error) Error() string { return e.Reason }

// fault is one way for a message to be wrong, ready to be returned for either direction.
type fault struct{ inRequest, inResponse Error }

func newFault(status int, reason string) *fault {
	return &fault{Error{status, reason}, Error{502, reason}}
}

var (
	faultMethod        = newFault(400, "not an HTTP request")
	faultMethodLength  = newFault(501, "method is too long")
	faultRequestLine   = newFault(400, "malformed request line")
	faultStatusLine    = newFault(502, "malformed status line")
	faultVersion       = newFault(505, "HTTP version is not 1.x")
	faultTargetByte    = newFault(400, "request target has a fragment or a control character")
	faultTargetForm    = newFault(400, "request target has the wrong form for the method")
	faultTargetScheme  = newFault(400, "request target is neither a path nor an http or https URL")
	faultTargetHost    = newFault(400, "request target has user information or a malformed host")
	faultStartLineSize = newFault(414, "first line of the message is too long")
	faultHeadSize      = newFault(431, "header section is too large")
	faultFieldCount    = newFault(431, "too many header fields")

	faultFolded      = newFault(400, "field line starts with white space")
	faultFieldName   = newFault(400, "malformed field name")
	faultColonSpace  = newFault(400, "white space after a field name")
	faultFieldValue  = newFault(400, "control character in a field value")
	faultLineEnd     = newFault(400, "line does not end in CRLF")
	faultAfterFields = newFault(400, "bytes after the blank line")

	faultHostMissing  = newFault(400, "missing Host field")
	faultHostRepeated = newFault(400, "more than one Host field")
	faultHost         = newFault(400, "malformed Host field")
	faultExpectation  = newFault(417, "expectation other than 100-continue")
	faultConnection   = newFault(400, "malformed Connection field")
	faultOptionCount  = newFault(400, "too many Connection options")

	faultLength        = newFault(400, "malformed Content-Length")
	faultLengthsDiffer = newFault(400, "differing Content-Length values")
	faultTwoFramings   = newFault(400, "both Content-Length and Transfer-Encoding")
	faultCodingVersion = newFault(400, "Transfer-Encoding in an HTTP/1.0 message")
	faultCodings       = newFault(400, "Transfer-Encoding does not end in a single chunked")
	faultCodingUnknown = newFault(501, "unsupported transfer coding")

	faultChunkSize      = newFault(400, "malformed chunk size")
	faultChunkExtension = newFault(400, "malformed chunk extension")
	faultChunkOverhead  = newFault(400, "chunk extensions are too large")
	faultChunkEnd       = newFault(400, "chunk data is not followed by CRLF")
	faultTrailerSize    = newFault(431, "trailer section is too large")
	faultTrailerField   = newFault(400, "Host, Content-Length or Transfer-Encoding in a trailer")
)
