package load

import (
	"errors"

	"larder/internal/rules/acl"
	"larder/internal/rules/action"
)

// readActions compiles a list of actions, and reports each mistake on the line of its action.
func (l *loader) readActions(v value, compile func(*acl.Scope, []string) (*action.List, error)) *action.List {
	var items []value
	var lines []string
	for _, item := range v.list() {
		if line, ok := parsed(item, func(text string) (string, error) { return text, nil }); ok {
			items, lines = append(items, item), append(lines, line)
		}
	}
	list, err := compile(&l.acls, lines)
	for _, mistake := range unjoin(err) {
		if line, ok := errors.AsType[*action.LineError](mistake); ok {
			items[line.Index].fail("%v", line.Err)
		} else {
			v.fail("%v", mistake)
		}
	}
	return list
}

// unjoin is the reverse of errors.Join.
func unjoin(err error) []error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return joined.Unwrap()
	}
	if err != nil {
		return []error{err}
	}
	return nil
}

func (l *loader) parseMemcachedKey(text string) (*action.Template, error) {
	if text == "" {
		return nil, errors.New(`is empty; write a key such as "page:%[path]", or remove it to use the path and query`)
	}
	key, err := action.CompileTemplate(&l.acls, text)
	if err == nil && key.Needs()&(acl.NeedsBody|acl.NeedsResponse) != 0 {
		return nil, errors.New("reads the body or the response, but a page is looked up before either; use the request's head alone")
	}
	return key, err
}
