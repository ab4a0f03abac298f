package message

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"larder/httpparse"
)

// ForRequest returns the purge of what a GET like r would find. Which fields a key has is up to each node's file, so
// all go along, except Authorization if that holds the manager's token.
func ForRequest(r *httpparse.Request, client netip.Addr, soft, hasToken bool) Message {
	var lines []string
	for i := range r.Fields {
		switch f := &r.Fields[i]; {
		case f.ID == httpparse.Host, f.ID == httpparse.Authorization && hasToken:
		case f.ID == httpparse.ContentLength, f.ID == httpparse.TransferEncoding, httpparse.EqualFold(f.Name, "proxy-authorization"):
		default:
			lines = append(lines, string(f.Name)+": "+string(f.Value))
		}
	}
	url := "http://" + string(r.Host) + string(r.Path)
	if r.Query != nil {
		url += "?" + string(r.Query)
	}
	m := New(PurgeURL, "url", url, "headers", strings.Join(lines, "\n"), "soft", strconv.FormatBool(soft))
	if client.IsValid() {
		m["client"] = client.String()
	}
	return m
}

// Request returns the GET that a purge_url stands for. Its scheme does not matter.
func (m Message) Request() (*httpparse.Request, error) {
	scheme, rest, _ := strings.Cut(m["url"], "://")
	if scheme != "http" && scheme != "https" || strings.ContainsAny(rest, " \r\n") {
		return nil, errors.New("url: must be like http://example.com/a")
	}
	host, target := rest, "/"
	if at := strings.IndexAny(rest, "/?"); at >= 0 {
		host, target = rest[:at], "/"+strings.TrimPrefix(rest[at:], "/")
	}
	head := fmt.Appendf(nil, "GET %s HTTP/1.1\r\nHost: %s\r\n", target, host)
	if host == "" {
		head = fmt.Appendf(nil, "GET %s HTTP/1.0\r\n", target)
	}
	for line := range strings.FieldsFuncSeq(m["headers"], func(r rune) bool { return r == '\r' || r == '\n' }) {
		head = fmt.Appendf(head, "%s\r\n", line)
	}
	head = append(head, "\r\n"...)
	r := new(httpparse.Request)
	if _, err := new(httpparse.HeadParser).Request(r, head, len(head)); err != nil {
		return nil, fmt.Errorf("url and headers make no request: %w", err)
	}
	return r, nil
}

// Client is the address that conditions see for a purge_url.
func (m Message) Client() netip.Addr {
	if client, err := netip.ParseAddr(m["client"]); err == nil {
		return client
	}
	return netip.AddrFrom4([4]byte{127, 0, 0, 1})
}

// Document returns the rule of a put_rule or a saveOrUpdateRule, as the manager takes it.
func (m Message) Document() (document map[string]any, err error) {
	text := []byte(m["rule"])
	if m.Op() == SaveOrUpdateRule {
		if text, err = m.translateRule(); err != nil {
			return nil, err
		}
	}
	if json.Unmarshal(text, &document) != nil || document == nil {
		return nil, errors.New("rule: must be a JSON object")
	}
	return document, nil
}
