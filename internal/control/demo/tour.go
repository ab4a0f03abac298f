package demo

import (
	"fmt"
	"html"
	"net"
	"net/http"
	"strings"
)

// page is one stop of the tour.
type page struct {
	path, cacheControl string
	shows              string
	curl               string // the options that make it plain to see
	serve              func(*site, http.ResponseWriter, *http.Request)
}

const (
	showAll     = "-i"
	showHeaders = "-s -D - -o /dev/null"
)

var pages = []page{
	{"/hello", "max-age=60", "A miss, then a hit for a minute", showAll, (*site).numbered},
	{"/slow", "max-age=60", "Two seconds at first, then none; clients that ask meanwhile share one fetch", showAll, (*site).slow},
	{"/private", "private", "Meant for one user, so never stored", showAll, (*site).numbered},
	{"/revalidate", "no-cache", "Stored, but checked with the origin each time (fwd-status=304)", showAll, (*site).validated},
	{"/text", "max-age=600", "Compressed by the cache (Content-Encoding)", showHeaders + " --compressed", (*site).text},
	{"/big", "max-age=600", "64 MiB, passed on while it is stored", showHeaders, (*site).big},
}

// errands are the stops at the manager, which come after the pages have given it something to show.
var errands = []struct{ shows, curl, path string }{
	{"Purge one URL: 200, then 404, and the next request for it is a miss", showAll + " -X PURGE", "/hello"},
	{"Statistics as JSON", "-s", "/larder/stats"},
	{"Metrics for Prometheus", "-s", "/larder/metrics"},
}

// Tour returns commands to try against a cache that listens on address.
func Tour(address string) string {
	target := curlTarget(address)
	var b strings.Builder
	b.WriteString("\nLarder is caching a small built-in site. Run each command twice in another terminal,\n" +
		"and compare the Cache-Status headers. Ctrl-C stops it.\n")
	for _, p := range pages {
		fmt.Fprintf(&b, "\n  # %s\n  curl %s %s%s\n", p.shows, p.curl, target, p.path)
	}
	b.WriteString("\nThe manager answers clients on loopback:\n")
	for _, e := range errands {
		fmt.Fprintf(&b, "\n  # %s\n  curl %s %s%s\n", e.shows, e.curl, target, e.path)
	}
	if strings.HasPrefix(target, "http://") {
		fmt.Fprintf(&b, "\nIn a browser, open %s/ and the status page, %[1]s/larder/status\n", target)
	}
	b.WriteString("\nWith -d, Larder logs what it does with each request, and why. For an access log, run a\n" +
		"configuration file that sets access in [log].\n")
	return b.String()
}

// curlTarget returns the words that take curl to a listener, up to the URL's path.
func curlTarget(address string) string {
	path, isUnix := strings.CutPrefix(address, "unix:")
	host, port, err := net.SplitHostPort(address)
	if isUnix || err != nil {
		return "--unix-socket '" + strings.ReplaceAll(path, "'", `'\''`) + "' http://localhost"
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	return "http://" + net.JoinHostPort(host, port)
}

func index(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "max-age=60")
	fmt.Fprint(w, `<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Larder demo</title>
<style>
:root { color-scheme: light dark }
body { font: 1rem/1.5 system-ui, sans-serif; max-width: 50rem; margin: 2rem auto; padding: 0 1rem }
th, td { text-align: left; vertical-align: top; padding: .3rem 1rem .3rem 0 }
</style>
<h1>Larder demo</h1>
<p>This page came through the cache. Open a link, reload it, and watch the <code>Cache-Status</code> header
in the browser's network panel. The <a href="/larder/status">status page</a> counts the hits, and can purge.
<table>
<tr><th>Page<th>Cache-Control<th>What it shows
`)
	for _, p := range pages {
		fmt.Fprintf(w, "<tr><td><a href=\"%s\">%[1]s</a><td><code>%s</code><td>%s\n", p.path, p.cacheControl, html.EscapeString(p.shows))
	}
	fmt.Fprint(w, "</table>\n")
}
