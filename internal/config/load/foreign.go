package load

import (
	"path/filepath"
	"slices"

	"larder/internal/config"
	"larder/internal/config/load/importer"
	"larder/internal/config/load/importer/draft"
)

// Import returns another program's file as TOML that Load reads alike, and the notices on it. It succeeds only where
// Load would. Mistakes in the file are returned as Errors.
func Import(path string) (text string, notices []string, err error) {
	data, err := readFileAt(path)
	if err != nil {
		return "", nil, err
	}
	if text, err = decode(path, data); err != nil {
		return "", nil, err
	}
	translation := importer.Convert(text, filepath.Dir(path))
	if translation == nil {
		return "", nil, Errors{{File: path, Message: "is not a nuster, HAProxy, nedomi or nginx file; if it is Larder's own, run it with -f"}}
	}
	cfg, err := parseForeign(path, translation)
	if err != nil {
		return "", nil, err
	}
	return translation.TOML, cfg.Notices, nil
}

// parseForeign reads a translation even if it is incomplete, so that all mistakes are told at once.
func parseForeign(path string, translation *draft.Result) (*config.Config, error) {
	var mistakes Errors
	for _, e := range translation.Errors {
		mistakes = append(mistakes, Error{File: path, Line: e.Line, Message: e.Text})
	}
	cfg, more := parseTOML(&source{file: path, dir: filepath.Dir(path), origin: translation.Origin}, translation.TOML)
	seen := map[Error]bool{}
	for _, e := range more {
		// What is missing from the translation follows from a mistake that has been told.
		follows := len(translation.Errors) > 0 && e.Line == 0 ||
			slices.ContainsFunc(translation.Errors, func(told draft.Note) bool { return told.Line == e.Line })
		// One directive may stand in several tables.
		if !follows && !seen[e] {
			mistakes, seen[e] = append(mistakes, e), true
		}
	}
	if len(mistakes) > 0 {
		return nil, mistakes.sorted()
	}
	cfg.Notices = noticesOn(path, translation)
	return cfg, nil
}

func noticesOn(path string, translation *draft.Result) (notices []string) {
	for _, n := range translation.Notices {
		notices = append(notices, Error{File: path, Line: n.Line, Message: n.Text}.Error())
	}
	return notices
}
