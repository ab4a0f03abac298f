package admin

import (
	"context"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"larder/httpparse"
	"larder/internal/config"
	"larder/internal/flow/request"
	"larder/internal/flow/route"
	"larder/internal/flow/routing"
	"larder/internal/msg"
)

// This file reads the fields with which a purge asks for something other than its URL.

var (
	errOtherTags = &httpparse.Error{Status: 400, Reason: "nothing was purged: tags are read only from Surrogate-Key, Cache-Tag and xkey, " +
		"as a plain list; have the application use one of those in its responses and its purges"}
	errManyURLs = &httpparse.Error{Status: 400, Reason: "nothing was purged: this method takes one URL, or tags; " +
		"to purge more, send DELETE to the manager's uri with name, tag, prefix, glob, path or regex"}
)

// unsupported has patterns for the fields that applications send to other caches, and the manager's own selectors.
// Purging the URL instead would pass for success.
var unsupported = []struct {
	names []string
	why   *httpparse.Error
}{
	{[]string{
		"*cache-tag", "*cache-tags", "*-tags-pattern", "*purge-tag", "*purge-tags", "*invalidat*-tag", "*invalidat*-tags",
		"tags", "x-tag", "x-tags", "*surrogate-key*", "xkey-*", "*-xkey", "*-xkey-*", "x-litespeed-purge*", "x-litespeed-tag",
	}, errOtherTags},
	{[]string{"*-ban-*", "x-purge-regex", "x-url", "x-content-type", "name", "tag", "prefix", "glob", "path", "regex"}, errManyURLs},
}

// oneURL has the values of X-Purge-Method that ask for what the purge method does anyway.
var oneURL = []string{"default", "exact", "purge"}

// checkFields returns why a purge cannot be honoured, or nil. to is its route, if it has one.
func checkFields(r *request.Request, to *route.Route) *httpparse.Error {
	for i := range r.Fields {
		f := &r.Fields[i]
		name := strings.ToLower(string(f.Name))
		if msg.ListsTags(f) || to != nil && inKey(name, to) {
			continue
		}
		if name == "x-purge-method" && !slices.Contains(oneURL, strings.ToLower(string(f.Value))) {
			return errManyURLs
		}
		for _, kind := range unsupported {
			if slices.ContainsFunc(kind.names, func(pattern string) bool { matched, _ := path.Match(pattern, name); return matched }) {
				return kind.why
			}
		}
	}
	return nil
}

func inKey(field string, to *route.Route) bool {
	return slices.ContainsFunc(to.Rules, func(rule *route.Rule) bool {
		return slices.Contains(rule.Config.Key, config.KeyPart{Kind: config.KeyHeader, Name: field})
	})
}

// tagsJob is the manager's purge by tag, for a request that names tags.
func tagsJob(r *request.Request) routing.Job {
	header := http.Header{}
	var tags []string
	for i := range r.Fields {
		if f := &r.Fields[i]; msg.ListsTags(f) {
			tags = append(tags, string(f.Value))
		} else if httpparse.EqualFold(f.Name, "nuster-host") {
			header.Add(string(f.Name), string(f.Value))
		}
	}
	if header.Set("tag", strings.Join(tags, " ")); soft(r) {
		header.Set("soft", "true")
	}
	manager := r.Routing.Manager
	order := &http.Request{Method: http.MethodDelete, URL: &url.URL{Path: r.Routing.Config.Manager.URI}, Header: header, Body: http.NoBody}
	return func(ctx context.Context, w http.ResponseWriter) { manager.ServeHTTP(w, order.WithContext(ctx)) }
}
