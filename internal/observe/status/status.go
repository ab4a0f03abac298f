// Package status is the manager's status page: one document, with its style and scripts inside, that is a client of
// the manager's API. It is the same for every configuration, and finds the API from its own address.
package status

import (
	"crypto/sha256"
	"embed"
	"encoding/base64"
	"io"
	"net/http"
	"strconv"
	"strings"
	"sync"
)

//go:embed page
var sources embed.FS

// scripts are joined in this order, and share one scope. To check their types:
//
//	tsc --noEmit --allowJs --strict --target es2022 page/*.js
var scripts = []string{
	"api.js", "view.js", "chart.js", "traffic.js", "zones.js", "servers.js", "cluster.js", "rules.js", "purge.js", "main.js",
}

type document struct{ html, policy string }

var page = sync.OnceValue(func() document {
	style, script := join("style.css"), join(scripts...)
	inline := strings.NewReplacer(
		"<style></style>", "<style>"+style+"</style>",
		`<script type="module"></script>`, `<script type="module">`+script+"</script>",
	)
	// Trusted Types makes the browser refuse to parse any string as markup, whatever a script is handed.
	policy := "default-src 'none'; style-src " + hashSource(style) + "; script-src " + hashSource(script) +
		"; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'" +
		"; require-trusted-types-for 'script'"
	return document{inline.Replace(join("index.html")), policy}
})

// join ends lines as an HTML parser does before it takes a hash, so a checkout with CRLF builds a working page.
func join(names ...string) string {
	var text strings.Builder
	for _, name := range names {
		data, err := sources.ReadFile("page/" + name)
		if err != nil {
			panic(err) // The names and the files are both fixed when the binary is built.
		}
		text.Write(data)
	}
	return strings.ReplaceAll(text.String(), "\r\n", "\n")
}

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// Write answers with the page.
func Write(w http.ResponseWriter) {
	d, h := page(), w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Length", strconv.Itoa(len(d.html)))
	h.Set("Content-Security-Policy", d.policy)
	h.Set("X-Frame-Options", "DENY")
	_, _ = io.WriteString(w, d.html) // Fails only if the client has gone.
}
