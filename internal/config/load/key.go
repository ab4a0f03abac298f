package load

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"larder/internal/config"
)

const maxKeyParts = 32

// keyWords is indexed by KeyKind. A word that ends in _ is followed by a name.
var keyWords = [...]string{
	config.KeyMethod: "method", config.KeyScheme: "scheme", config.KeyHost: "host", config.KeyURI: "uri", config.KeyPath: "path",
	config.KeyDelimiter: "delimiter", config.KeyQuery: "query", config.KeySortedQuery: "sorted_query", config.KeyBody: "body",
	config.KeyHeader: "header_", config.KeyCookie: "cookie_", config.KeyParam: "param_",
}

func defaultKey() []config.KeyPart {
	return []config.KeyPart{{Kind: config.KeyMethod}, {Kind: config.KeyScheme}, {Kind: config.KeyHost}, {Kind: config.KeyURI}}
}

// parseKey reads components joined by dots, as in "method.host.path.param_id".
func parseKey(text string) ([]config.KeyPart, error) {
	words := strings.Split(text, ".")
	if len(words) > maxKeyParts {
		return nil, fmt.Errorf("has %d components; the limit is %d", len(words), maxKeyParts)
	}
	if slices.Contains(words, "") {
		return nil, errors.New(`has an empty component; join them with single dots, as in "method.scheme.host.uri"`)
	}
	key := make([]config.KeyPart, len(words))
	for i, word := range words {
		var err error
		if key[i], err = parseKeyPart(word); err != nil {
			return nil, err
		}
	}
	return key, nil
}

func parseKeyPart(word string) (config.KeyPart, error) {
	if index := slices.Index(keyWords[:config.KeyHeader], word); index >= 0 {
		return config.KeyPart{Kind: config.KeyKind(index)}, nil
	}
	if word == "GET" {
		return config.KeyPart{}, errors.New(`GET belongs in the key of a key-value route; write "method"`)
	}
	known := slices.Clone(keyWords[:config.KeyHeader])
	for kind := config.KeyHeader; kind <= config.KeyParam; kind++ {
		if name, ok := strings.CutPrefix(word, keyWords[kind]); ok {
			return namedKeyPart(kind, name)
		}
		known = append(known, keyWords[kind]+"NAME")
	}
	return config.KeyPart{}, fmt.Errorf("unknown component %q; %s", word, suggest(word, known))
}

func namedKeyPart(kind config.KeyKind, name string) (config.KeyPart, error) {
	valid := isToken(name)
	switch kind {
	case config.KeyHeader:
		name = strings.ToLower(name)
	case config.KeyParam:
		valid = name != "" && !strings.ContainsAny(name, "&=# \t\n")
	}
	if !valid {
		return config.KeyPart{}, fmt.Errorf("%s must be followed by a valid name, not %q", keyWords[kind], name)
	}
	return config.KeyPart{Kind: kind, Name: name}, nil
}
