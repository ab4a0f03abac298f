package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const maxKeyParts = 32

// keyWords is indexed by KeyKind. A word that ends in _ is followed by a name.
var keyWords = [...]string{
	KeyMethod: "method", KeyScheme: "scheme", KeyHost: "host", KeyURI: "uri", KeyPath: "path",
	KeyDelimiter: "delimiter", KeyQuery: "query", KeySortedQuery: "sorted_query", KeyBody: "body",
	KeyHeader: "header_", KeyCookie: "cookie_", KeyParam: "param_",
}

func defaultKey() []KeyPart {
	return []KeyPart{{Kind: KeyMethod}, {Kind: KeyScheme}, {Kind: KeyHost}, {Kind: KeyURI}}
}

// parseKey reads components joined by dots, as in "method.host.path.param_id".
func parseKey(text string) ([]KeyPart, error) {
	words := strings.Split(text, ".")
	if len(words) > maxKeyParts {
		return nil, fmt.Errorf("has %d components; the limit is %d", len(words), maxKeyParts)
	}
	if slices.Contains(words, "") {
		return nil, errors.New(`has an empty component; join them with single dots, as in "method.scheme.host.uri"`)
	}
	key := make([]KeyPart, len(words))
	for i, word := range words {
		var err error
		if key[i], err = parseKeyPart(word); err != nil {
			return nil, err
		}
	}
	return key, nil
}

func parseKeyPart(word string) (KeyPart, error) {
	if index := slices.Index(keyWords[:KeyHeader], word); index >= 0 {
		return KeyPart{Kind: KeyKind(index)}, nil
	}
	if word == "GET" {
		return KeyPart{}, errors.New(`GET belongs in the key of a key-value route; write "method"`)
	}
	known := slices.Clone(keyWords[:KeyHeader])
	for kind := KeyHeader; kind <= KeyParam; kind++ {
		if name, ok := strings.CutPrefix(word, keyWords[kind]); ok {
			return namedKeyPart(kind, name)
		}
		known = append(known, keyWords[kind]+"NAME")
	}
	return KeyPart{}, fmt.Errorf("unknown component %q; %s", word, suggest(word, known))
}

func namedKeyPart(kind KeyKind, name string) (KeyPart, error) {
	valid := isToken(name)
	switch kind {
	case KeyHeader:
		name = strings.ToLower(name)
	case KeyParam:
		valid = name != "" && !strings.ContainsAny(name, "&=# \t\n")
	}
	if !valid {
		return KeyPart{}, fmt.Errorf("%s must be followed by a valid name, not %q", keyWords[kind], name)
	}
	return KeyPart{Kind: kind, Name: name}, nil
}
