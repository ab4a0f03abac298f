package httpparse

// FieldID identifies a field that proxies and caches act on, so that its name is compared only once.
type FieldID uint8

// The fields with an ID of their own. Every other name is Other.
const (
	Other FieldID = iota
	Host
	Connection
	KeepAlive
	ProxyConnection
	ProxyAuthenticate
	ProxyAuthorization
	ProxyAuthenticationInfo
	TE
	Trailer
	TransferEncoding
	Upgrade
	Expect
	MaxForwards
	Via
	Forwarded
	XForwardedFor
	XForwardedProto
	XForwardedHost
	ContentLength
	ContentType
	ContentEncoding
	ContentRange
	ContentLocation
	Location
	AcceptEncoding
	AcceptLanguage
	AcceptRanges
	Authorization
	Cookie
	SetCookie
	CacheControl
	CDNCacheControl
	Pragma
	Expires
	Date
	Age
	Vary
	ETag
	LastModified
	IfMatch
	IfNoneMatch
	IfModifiedSince
	IfUnmodifiedSince
	IfRange
	Range
	SurrogateKey
	CacheTag
	XKey
	fieldIDCount
)

// Field is one line of a header or trailer section.
type Field struct {
	// Name is spelt as it was sent. Value has no white space at either end.
	Name, Value []byte
	ID          FieldID

	nominated bool // a Connection field of the same header names this one
	inserted  bool // it is not the sender's
}

var fieldNames = [fieldIDCount]string{
	Host:                    "Host",
	Connection:              "Connection",
	KeepAlive:               "Keep-Alive",
	ProxyConnection:         "Proxy-Connection",
	ProxyAuthenticate:       "Proxy-Authenticate",
	ProxyAuthorization:      "Proxy-Authorization",
	ProxyAuthenticationInfo: "Proxy-Authentication-Info",
	TE:                      "TE",
	Trailer:                 "Trailer",
	TransferEncoding:        "Transfer-Encoding",
	Upgrade:                 "Upgrade",
	Expect:                  "Expect",
	MaxForwards:             "Max-Forwards",
	Via:                     "Via",
	Forwarded:               "Forwarded",
	XForwardedFor:           "X-Forwarded-For",
	XForwardedProto:         "X-Forwarded-Proto",
	XForwardedHost:          "X-Forwarded-Host",
	ContentLength:           "Content-Length",
	ContentType:             "Content-Type",
	ContentEncoding:         "Content-Encoding",
	ContentRange:            "Content-Range",
	ContentLocation:         "Content-Location",
	Location:                "Location",
	AcceptEncoding:          "Accept-Encoding",
	AcceptLanguage:          "Accept-Language",
	AcceptRanges:            "Accept-Ranges",
	Authorization:           "Authorization",
	Cookie:                  "Cookie",
	SetCookie:               "Set-Cookie",
	CacheControl:            "Cache-Control",
	CDNCacheControl:         "CDN-Cache-Control",
	Pragma:                  "Pragma",
	Expires:                 "Expires",
	Date:                    "Date",
	Age:                     "Age",
	Vary:                    "Vary",
	ETag:                    "ETag",
	LastModified:            "Last-Modified",
	IfMatch:                 "If-Match",
	IfNoneMatch:             "If-None-Match",
	IfModifiedSince:         "If-Modified-Since",
	IfUnmodifiedSince:       "If-Unmodified-Since",
	IfRange:                 "If-Range",
	Range:                   "Range",
	SurrogateKey:            "Surrogate-Key",
	CacheTag:                "Cache-Tag",
	XKey:                    "xkey",
}

// fieldBySlot holds the only ID that a name in each slot can have.
var fieldBySlot = func() (table [256]FieldID) {
	for id := Other + 1; id < fieldIDCount; id++ {
		table[slotOf([]byte(fieldNames[id]))] = id
	}
	return table
}()

// slotOf hashes a name's length and its first and last letters. The factors are chosen so that no two of
// fieldNames share a slot.
func slotOf(name []byte) uint8 {
	return uint8(len(name)) + (name[0]|caseBit)*16 + (name[len(name)-1]|caseBit)*6
}

func identify(name []byte) FieldID {
	if len(name) == 0 {
		return Other
	}
	id := fieldBySlot[slotOf(name)]
	// Most senders use the registered spelling, which is compared by the word.
	if known := fieldNames[id]; string(name) == known || EqualFold(name, known) {
		return id
	}
	return Other
}
