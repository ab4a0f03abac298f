package config

import "fmt"

// unsupported names the feature behind each key ("table.key") and argument that belongs to
// Larder's configuration language but does nothing in this version. Such a word is not a
// misspelling, and to ignore it would be worse than to refuse it.
var unsupported = map[string]string{
	"cluster":     "clusters",
	"zone.shared": "a tier shared through memcached",

	"import":      "importing other programs' files",
	haproxySyntax: "nuster and HAProxy files",
}

const haproxySyntax = "HAProxy syntax"

// Unsupported returns an error that names the feature if this version refuses
// word, which is a key or a command-line argument. Otherwise it
// returns nil.
func Unsupported(word string) error {
	feature, ok := unsupported[word]
	if !ok {
		return nil
	}
	return fmt.Errorf("this version does not support %s", feature)
}
