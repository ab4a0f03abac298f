package config

import "fmt"

// unsupported names the feature behind each key ("table.key") that belongs to
// Larder's configuration language but does nothing in this version. Such a word is not a
// misspelling, and to ignore it would be worse than to refuse it.
var unsupported = map[string]string{
	"zone.shared": "a tier shared through memcached",
}

// Unsupported returns an error that names the feature if this version refuses
// word, which is a key. Otherwise it
// returns nil.
func Unsupported(word string) error {
	feature, ok := unsupported[word]
	if !ok {
		return nil
	}
	return fmt.Errorf("this version does not support %s", feature)
}
