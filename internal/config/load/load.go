// Package load makes a [config.Config] from Larder's TOML file, from another program's file or
// from command-line options. It also turns a single rule into a JSON document and back, for
// changes at run time. One pass finds every mistake, and they are returned together as [Errors].
package load

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"strings"

	"github.com/BurntSushi/toml"

	"larder/internal/base/textfile"
	"larder/internal/config"
	"larder/internal/config/load/importer"
)

const maxFileSize = 4 * mib

// Load reads the file at path. Mistakes in its content are returned as Errors.
func Load(path string) (*config.Config, error) {
	data, err := readFileAt(path)
	if err != nil {
		return nil, err
	}
	return Parse(path, data)
}

func readFileAt(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, maxFileSize+1))
	return data, errors.Join(err, file.Close())
}

// Parse reads data as the content of the file at path, which names it in messages and anchors its relative paths.
// The content is TOML, or in a format that package importer translates. An error is of type Errors.
func Parse(path string, data []byte) (*config.Config, error) {
	text, err := decode(path, data)
	if err != nil {
		return nil, err
	}
	if translation := importer.Convert(text, filepath.Dir(path)); translation != nil {
		return parseForeign(path, translation)
	}
	cfg, mistakes := parseTOML(&source{file: path, dir: filepath.Dir(path)}, text)
	if len(mistakes) > 0 {
		return nil, mistakes.sorted()
	}
	return cfg, nil
}

func decode(path string, data []byte) (string, error) {
	if len(data) > maxFileSize {
		return "", Errors{{File: path, Message: "is larger than " + formatSize(maxFileSize) + ", the limit for a configuration"}}
	}
	data, err := textfile.Decode(data)
	if err != nil {
		return "", Errors{{File: path, Message: err.Error()}}
	}
	return string(data), nil
}

func parseTOML(src *source, text string) (*config.Config, Errors) {
	root, tooDeep := findLines(text)
	if tooDeep > 0 {
		return nil, Errors{{File: src.file, Line: tooDeep, Message: fmt.Sprintf("nested more than %d deep; is a bracket left open?", maxDepth)}}
	}
	document := map[string]any{}
	if _, err := toml.Decode(text, &document); err != nil {
		return nil, Errors{syntaxError(src.file, text, err)}
	}
	cfg := readConfig(value{raw: document, set: true, at: root, source: src})
	return cfg, src.errors
}

// syntaxError restates the TOML parser's error, with a remedy for the usual slips.
func syntaxError(path, text string, err error) Error {
	var syntax toml.ParseError
	if !errors.As(err, &syntax) {
		return Error{File: path, Message: err.Error()}
	}
	// The parser's own count is one too high when it stops at a line end.
	start := min(max(syntax.Position.Start, 0), len(text))
	number := 1 + strings.Count(text[:start], "\n")
	line, _, _ := strings.Cut(text[strings.LastIndexByte(text[:start], '\n')+1:], "\n")
	return Error{File: path, Line: number, Message: "not valid TOML: " + syntax.Message + syntaxRemedy(line)}
}

// bareValue matches a key whose value is text without quotes.
var bareValue = regexp.MustCompile(`^\s*([\w.-]+)\s*=\s*([^\s"'\[{#][^"#]*?)\s*(#.*)?$`)

func syntaxRemedy(line string) string {
	code, _, _ := strings.Cut(line, "#")
	switch match := bareValue.FindStringSubmatch(line); {
	case strings.HasPrefix(code, "```"):
		return "; remove the Markdown fence lines"
	case strings.ContainsAny(code, "“”„‘’"):
		return `; replace the curly quotes with straight ones (")`
	case strings.ContainsAny(code, "\u00a0\u200b\u3000\ufeff"):
		return "; the line has an invisible or non-breaking space, so type it again"
	case strings.Contains(code, `\`):
		return "; a string with backslashes goes in single quotes"
	case match != nil && !isLiteral(match[2]):
		return fmt.Sprintf("; text goes in quotes, as in %s = %q", match[1], match[2])
	}
	return ""
}

// isLiteral reports whether TOML takes text as a value without quotes.
func isLiteral(text string) bool {
	_, err := toml.Decode("key = "+text, new(map[string]any))
	return err == nil
}
