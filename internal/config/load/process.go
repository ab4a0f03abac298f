package load

import (
	"errors"
	"fmt"
	"regexp"

	"larder/internal/config"
)

func readProcess(t *table) config.Process {
	path := func(key string) string {
		text, _ := parsed(t.get(key), withEnv(func(path string) (string, error) {
			if path == "" {
				return "", errors.New("is empty; write a path, or remove the key")
			}
			return resolvePath(path, t.source.dir), nil
		}))
		return text
	}
	user, _ := parsed(t.get("user"), withEnv(parseUser))
	return config.Process{PIDFile: path("pidfile"), WorkDir: path("workdir"), Chroot: path("chroot"), User: user}
}

var userAndGroup = regexp.MustCompile(`^[\w.@$-]+(:[\w.@$-]+)?$`)

func parseUser(text string) (string, error) {
	if !userAndGroup.MatchString(text) {
		return "", fmt.Errorf(`%q is not a user; write "NAME" or "NAME:GROUP", by name or number`, text)
	}
	return text, nil
}
