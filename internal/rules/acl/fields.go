package acl

import (
	"fmt"
	"strconv"
	"strings"

	"larder/httpparse"
)

// Whose header a sample reads is given as what reading it needs.
const (
	ofRequest  Needs = 0
	ofResponse       = NeedsResponse
)

func (t keywordTable) addFields() {
	t.addFamily("hdr req.hdr", 2, headerSelector(ofRequest, listElements))
	t.addFamily("shdr res.hdr", 2, headerSelector(ofResponse, listElements))
	t.addFamily("req.fhdr", 2, headerSelector(ofRequest, wholeLines))
	t.addFamily("res.fhdr", 2, headerSelector(ofResponse, wholeLines))
	t.addFamily("cook req.cook", 1, cookieSelector(ofRequest, httpparse.Cookie, cookiePairs))
	t.addFamily("scook res.cook", 1, cookieSelector(ofResponse, httpparse.SetCookie, firstPair))
	t.addFamily("urlp url_param", 2, parameterSelector)
}

// addFamily enters a sample of many values, with its shorthands and its _val, _ip and _cnt forms.
func (t keywordTable) addFamily(names string, maxArgs int, selects func(call) (*selector, error)) {
	as := func(form func(*selector) sample) builder {
		return func(_ *Scope, c call) (sample, error) {
			sel, err := selects(c)
			if err != nil {
				return sample{}, err
			}
			return form(sel), nil
		}
	}
	t.addWithShorthands(names, maxArgs, as((*selector).values))
	t.addShorthand(names, "val", methodInt)
	t.addShorthand(names, "ip", methodIP)
	for name := range strings.FieldsSeq(names) {
		t.add(name+"_cnt", 1, as((*selector).counter))
	}
}

func headerSelector(side Needs, cut cutting) func(call) (*selector, error) {
	return func(c call) (*selector, error) {
		sel := &selector{side: side, cut: cut, field: c.arg(0)}
		if strings.ContainsAny(sel.field, ": \t") {
			return nil, fmt.Errorf("%q is not a header name; write it without colons or spaces", sel.field)
		}
		if sel.field != "" {
			var probe httpparse.Header
			probe.Add([]byte(sel.field), nil)
			sel.id = probe.Fields[0].ID
		}
		if text := c.arg(1); text != "" {
			occurrence, err := strconv.ParseInt(text, 10, 32)
			if err != nil {
				return nil, fmt.Errorf("%q is not an occurrence; write 1 for the first value, or -1 for the last", text)
			}
			sel.occurrence = int(occurrence)
		}
		return sel, nil
	}
}

func cookieSelector(side Needs, id httpparse.FieldID, cut cutting) func(call) (*selector, error) {
	return func(c call) (*selector, error) {
		return &selector{side: side, id: id, cut: cut, key: c.arg(0)}, nil
	}
}

func parameterSelector(c call) (*selector, error) {
	sel := &selector{cut: parameters, key: c.arg(0), opener: '?'}
	if delimiter := c.arg(1); len(delimiter) == 1 {
		sel.opener = delimiter[0]
	} else if delimiter != "" {
		return nil, fmt.Errorf("%q is not a delimiter; write one character, as in %s(%s,;)", delimiter, c.name, sel.key)
	}
	sel.separators = newByteSet("&;" + string([]byte{sel.opener}))
	return sel, nil
}

func (sel *selector) needs() Needs {
	if sel.side == ofRequest && sel.id == httpparse.Cookie {
		return NeedsCookies
	}
	return sel.side
}

func (sel *selector) values() sample {
	smp := sample{method: methodStr, needs: sel.needs(), each: func(test textTest) predicate {
		if sel.occurrence != 0 {
			return func(e *Env) bool {
				value, present := sel.pick(e)
				return present && test(e, value)
			}
		}
		return func(e *Env) bool {
			for c := sel.start(e); sel.advance(&c); {
				if test(e, c.value) {
					return true
				}
			}
			return false
		}
	}}
	if sel.cut == parameters {
		smp.form, smp.firstOnly = Encoded, true
	}
	return smp
}

func (sel *selector) counter() sample {
	return numberSample(sel.needs(), func(e *Env) (int64, bool) {
		return int64(sel.count(e)), sel.side == ofRequest || e.Response != nil
	})
}
