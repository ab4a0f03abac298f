package load

import (
	"errors"
	"fmt"
	"net/netip"
	"path"
	"slices"
	"strings"

	"larder/internal/config"
)

// standardMethods have a meaning of their own (RFC 9110 9.3, RFC 5789), which the purge method would take from every route.
var standardMethods = []string{"GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH"}

// readManager comes after the routes and tests, so that none of them can name its listener.
func (l *loader) readManager(v value) {
	if !v.set {
		return
	}
	t := v.table()
	defer t.done()
	m := &config.Manager{URI: "/larder", PurgeMethod: "PURGE"}
	if uri, ok := parsed(t.get("uri"), parseManagerURI); ok {
		m.URI = uri
	}
	if method, ok := parsed(t.get("purge_method"), parsePurgeMethod); ok {
		m.PurgeMethod = method
	}
	allow := t.get("allow")
	if m.Allow = parsedList(allow.filledList(), withEnv(parseNetwork)); !allow.set {
		m.Allow = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8"), netip.MustParsePrefix("::1/128")}
	}
	m.Token = readToken(t.get("token"))
	if bind := t.get("bind"); bind.set {
		m.Listener = l.addManagerListener(bind)
	} else if !l.servesHTTP() {
		bind.fail(`is missing, and every listener has mode = "tcp"; give the manager an address, as in bind = "127.0.0.1:9090"`)
	}
	l.Manager = m
}

func (l *loader) addManagerListener(bind value) *config.Listener {
	address, ok := readBind(bind)
	if ok && !picksPort(address) && slices.ContainsFunc(l.Listeners, func(other *config.Listener) bool { return other.Bind == address }) {
		bind.fail("%s is a listener's address too; choose another, or remove bind to serve the manager on every listener", address)
	}
	listener := &config.Listener{Index: len(l.Listeners), Bind: address}
	l.Listeners = append(l.Listeners, listener)
	return listener
}

// parseManagerURI takes only what normalising leaves alone, since requests are compared with it in that form.
func parseManagerURI(text string) (string, error) {
	uri := strings.TrimSuffix(text, "/")
	if len(uri) < 2 || uri[0] != '/' || path.Clean(uri) != uri || strings.Trim(uri, alphanumerics+"/-._~") != "" {
		return "", fmt.Errorf(`%q is not a plain path; write it as in "/larder", with letters, digits and "-._~" between single slashes`, text)
	}
	return uri, nil
}

func parsePurgeMethod(text string) (string, error) {
	switch {
	case !isToken(text) || len(text) > maxName:
		return "", fmt.Errorf(`%q is not a method; write one word, as in "PURGE"`, text)
	case slices.Contains(standardMethods, strings.ToUpper(text)):
		return "", fmt.Errorf(`%s already has a meaning in HTTP; choose a word such as "PURGE"`, text)
	}
	return text, nil
}

// readToken keeps the secret out of its messages.
func readToken(v value) string {
	if _, isText := v.raw.(string); v.set && !isText {
		v.fail("must be a string in quotes")
		return ""
	}
	token, _ := parsed(v, withEnv(func(text string) (string, error) {
		if text == "" {
			return "", errors.New("is empty, which would let in everyone that allow lists; give it a value, or remove the key")
		}
		return parseHeaderText(text)
	}))
	return token
}
