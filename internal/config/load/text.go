package load

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"unicode"
)

const (
	alphanumerics = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	maxName       = 128
	maxHeaderText = 4096
)

// withEnv makes parse see each ${NAME} replaced by that environment variable.
func withEnv[T any](parse func(string) (T, error)) func(string) (T, error) {
	return func(text string) (T, error) {
		text, err := expandEnv(text)
		if err != nil {
			var zero T
			return zero, err
		}
		return parse(text)
	}
}

// expandEnv does not look for references in what it puts in.
func expandEnv(text string) (string, error) {
	var b strings.Builder
	for {
		before, reference, found := strings.Cut(text, "${")
		b.WriteString(before)
		if !found {
			return strings.TrimSpace(b.String()), nil
		}
		name, after, closed := strings.Cut(reference, "}")
		if !closed || name == "" || strings.Trim(name, alphanumerics+"_") != "" {
			return "", errors.New("has a malformed ${; write ${NAME}, with letters, digits and _ in the name")
		}
		content, set := os.LookupEnv(name)
		if !set {
			return "", fmt.Errorf("the environment variable %s is not set; set it, or write the value here", name)
		}
		b.WriteString(content)
		text = after
	}
}

// parseName keeps names fit for logs, headers and URLs.
func parseName(text string) (string, error) {
	unfit := func(r rune) bool {
		return !unicode.In(r, unicode.Letter, unicode.Mark, unicode.Digit) && !strings.ContainsRune("-_.:", r)
	}
	if text == "" || len(text) > maxName || strings.ContainsFunc(text, unfit) {
		return "", fmt.Errorf("%q is not a name; use 1 to %d bytes of letters, digits and \"-_.:\", without spaces", text, maxName)
	}
	return text, nil
}

// isHeaderText reports whether text is a field value (RFC 9110 5.5) in ASCII.
func isHeaderText(text string) bool {
	return text != "" && len(text) <= maxHeaderText &&
		!strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' || r > '~' })
}

func parseHeaderText(text string) (string, error) {
	if !isHeaderText(text) {
		return "", fmt.Errorf("must be one line of printable ASCII, from 1 to %d bytes long", maxHeaderText)
	}
	return text, nil
}

// isToken follows RFC 9110 5.6.2.
func isToken(text string) bool {
	return text != "" && strings.Trim(text, alphanumerics+"!#$%&'*+-.^_`|~") == ""
}

// isVisible reports whether text is printable ASCII without spaces.
func isVisible(text string) bool {
	return !strings.ContainsFunc(text, func(r rune) bool { return r <= ' ' || r > '~' })
}
