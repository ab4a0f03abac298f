package acl

import (
	"errors"
	"net/netip"
	"strings"
)

// keyword is a name that a test can start with.
type keyword struct {
	build   builder
	maxArgs int
	method  method // set by a shorthand such as path_beg
}

type builder func(*Scope, call) (sample, error)

type keywordTable map[string]keyword

// keywords is complete once the package is initialised, and never changes.
var keywords = func() keywordTable {
	t := keywordTable{}
	t.addRequestLine()
	t.addFields()
	t.addExchange()
	t.addCounters()
	t.addValues()
	return t
}()

// add enters a keyword under each of the space-separated names.
func (t keywordTable) add(names string, maxArgs int, build builder) {
	for name := range strings.FieldsSeq(names) {
		t[name] = keyword{build: build, maxArgs: maxArgs}
	}
}

// addWithShorthands also enters NAME_beg and its kin.
func (t keywordTable) addWithShorthands(names string, maxArgs int, build builder) {
	t.add(names, maxArgs, build)
	for _, m := range []method{methodBeg, methodEnd, methodSub, methodDir, methodDom, methodReg, methodLen} {
		t.addShorthand(names, methodNames[m], m)
	}
}

func (t keywordTable) addShorthand(names, suffix string, m method) {
	for name := range strings.FieldsSeq(names) {
		k := t[name]
		k.method = m
		t[name+"_"+suffix] = k
	}
}

func fixed(smp sample) builder {
	return func(*Scope, call) (sample, error) { return smp, nil }
}

func (t keywordTable) addRequestLine() {
	verb := textSample(0, func(e *Env) []byte { return e.Request.Method })
	verb.foldCase = true
	t.add("method", 0, fixed(verb))

	path := textSample(0, (*Env).Path)
	path.normalised, path.isPath, path.form = true, true, DecodedPath
	t.addWithShorthands("path", 0, fixed(path))
	t.add("nuster.path", 0, fixed(path))

	base := builtSample(0, func(dst []byte, e *Env) ([]byte, bool) {
		return append(append(dst, e.Request.Host...), e.Path()...), true
	})
	base.normalised, base.form = true, DecodedPath
	t.addWithShorthands("base", 0, fixed(base))

	t.addWithShorthands("url", 0, fixed(textSample(0, func(e *Env) []byte { return e.Request.Target }).asSent()))
	t.addWithShorthands("query", 0, fixed(textSample(0, func(e *Env) []byte { return e.Request.Query }).asSent()))
	t["nuster.query"] = t["query"]
	t.add("nuster.host", 0, fixed(textSample(0, func(e *Env) []byte { return e.Request.Host })))
	t.add("pathq nuster.uri capture.req.uri", 0, fixed(builtSample(0, appendOriginForm).asSent()))
	t.add("req.ver req_ver", 0, fixed(builtSample(0, func(dst []byte, e *Env) ([]byte, bool) {
		if e.Link.HTTP2 {
			return append(dst, "2.0"...), true
		}
		return appendVersion(dst, e.Request.Minor), true
	})))
}

func appendOriginForm(dst []byte, e *Env) ([]byte, bool) {
	dst = append(dst, e.Request.Path...)
	if e.Request.Query != nil {
		dst = append(append(dst, '?'), e.Request.Query...)
	}
	return dst, true
}

func appendVersion(dst []byte, minor int) []byte {
	return append(dst, '1', '.', "01"[min(minor, 1)])
}

func (t keywordTable) addExchange() {
	t.add("always_true req.proto_http req_proto_http", 0, fixed(boolSample(0, func(*Env) bool { return true })))
	t.add("always_false", 0, fixed(boolSample(0, func(*Env) bool { return false })))
	t.add("env", 1, environmentSample)

	t.add("ssl_fc", 0, fixed(boolSample(0, func(e *Env) bool { return e.HTTPS })))
	sni := tlsSample(func(s *TLS) string { return s.ServerName })
	sni.foldCase = true
	t.addWithShorthands("ssl_fc_sni", 0, fixed(sni))
	t.add("ssl_fc_protocol", 0, fixed(tlsSample(func(s *TLS) string { return s.Protocol })))
	t.add("ssl_fc_alpn", 0, fixed(tlsSample(func(s *TLS) string { return s.ALPN })))

	t.add("src", 0, fixed(addressSample(0, func(e *Env) netip.Addr { return e.Src })))
	t.add("dst", 0, fixed(addressSample(NeedsDst, func(e *Env) netip.Addr { return e.Dst.Addr() })))
	t.add("dst_port", 0, fixed(numberSample(NeedsDst, func(e *Env) (int64, bool) {
		return int64(e.Dst.Port()), e.Dst.IsValid()
	})))

	t.add("req.body", 0, fixed(textSample(NeedsBody, (*Env).body)))
	t.add("req.body_len", 0, fixed(numberSample(NeedsBody, func(e *Env) (int64, bool) { return int64(len(e.body())), true })))

	t.add("cache.hit nuster.cache.hit", 0, fixed(boolSample(NeedsResponse, func(e *Env) bool { return e.Hit })))
	t.add("status", 0, fixed(responseNumber(func(e *Env) int64 { return int64(e.Response.Status) })))
	t.add("res.body_size", 0, fixed(responseNumber(func(e *Env) int64 { return e.Response.Length })))
	t.add("res.ver resp_ver", 0, fixed(builtSample(NeedsResponse, func(dst []byte, e *Env) ([]byte, bool) {
		if e.Response == nil {
			return dst, false
		}
		return appendVersion(dst, e.Response.Minor), true
	})))
}

// tlsSample makes a sample that is absent in clear text, or when get is empty.
func tlsSample(get func(*TLS) string) sample {
	return builtSample(0, func(dst []byte, e *Env) ([]byte, bool) {
		if e.Link.TLS == nil {
			return dst, false
		}
		value := get(e.Link.TLS)
		return append(dst, value...), value != ""
	})
}

// responseNumber makes a sample that is absent without a response, or when get is negative, as an undeclared length is.
func responseNumber(get func(*Env) int64) sample {
	return numberSample(NeedsResponse, func(e *Env) (int64, bool) {
		if e.Response == nil {
			return 0, false
		}
		n := get(e)
		return n, n >= 0
	})
}

func environmentSample(s *Scope, c call) (sample, error) {
	if s.sealed {
		return sample{}, errSealed
	}
	if c.arg(0) == "" {
		return sample{}, errors.New(`"env" needs the name of a variable, as in env(STAGE)`)
	}
	var value []byte
	if text, set := s.lookupEnv(c.arg(0)); set {
		value = []byte(text)
	}
	return textSample(0, func(*Env) []byte { return value }), nil
}
