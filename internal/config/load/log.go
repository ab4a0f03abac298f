package load

import (
	"errors"
	"log/slog"

	"larder/internal/config"
)

func readLog(t *table) config.Log {
	defer t.done()
	levels := [...]slog.Level{slog.LevelDebug, slog.LevelInfo, slog.LevelWarn, slog.LevelError}
	level := levels[t.get("level").choice(1, "debug", "info", "warn", "error")]
	file, _ := parsed(t.get("file"), withEnv(func(path string) (string, error) {
		if path == "" || path == "-" {
			return "", errors.New("must name a file; without this key the log goes to standard error")
		}
		return resolvePath(path, t.source.dir), nil
	}))
	access, _ := parsed(t.get("access"), withEnv(func(path string) (string, error) {
		switch path {
		case "":
			return "", errors.New(`must name a file, or be "-" for standard output`)
		case "-":
			return path, nil
		}
		return resolvePath(path, t.source.dir), nil
	}))
	return config.Log{Level: level, File: file, Access: access, JSON: t.get("format").choice(0, "combined", "json") == 1}
}
