package cli

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

const clientUsage = `Usage:
  larder stats [-json]
  larder purge URL...
  larder purge SELECTOR [-host HOST] [-soft] [-kv]

Selectors:
  -name NAME     the objects of a rule or a route; '*' is all that is cached
  -tag TAGS      those with any of these Surrogate-Key or Cache-Tag values
  -prefix TEXT   those whose path and query start with TEXT
  -glob PATTERN  those whose path matches, as in '/img/**/*.png'
  -path PATH     those with this path, whatever their query
  -regex REGEX   those whose path matches
  -host HOST     those of one host; it also narrows any selector but -name

Options:
  -soft          mark objects stale instead of removing them
  -kv            purge key-value data instead of the cache
  -json          print the statistics as JSON
  -manager URL   the manager (default $LARDER_MANAGER, or ` + defaultManager + `)
  -token TOKEN   its token (default $LARDER_TOKEN, which other users cannot see)
  -f FILE        take both from the server's configuration
`

// errNotManager is for a 200 from an origin, to which a server without a manager at that path passes the request.
var errNotManager = errors.New("the answer is not the manager's; check that the server has a [manager] table, and its uri")

func (p Program) runStats(args []string) int {
	var a access
	set := a.flagSet()
	asJSON := set.Bool("json", false, "")
	err := parseFlags(set, args)
	if err == nil && set.NArg() > 0 {
		err = fmt.Errorf("unexpected argument %q; stats takes options alone", set.Arg(0))
	}
	return p.runClient(&a, err, func(c *client) error {
		path, mark := "", "**NUSTER**"
		if *asJSON {
			path, mark = "stats", `"routes"`
		}
		body, err := c.ask(http.MethodGet, path, http.Header{})
		if err != nil {
			return err
		} else if !strings.Contains(body, mark) {
			return errNotManager
		}
		fmt.Fprint(p.Stdout, body)
		return nil
	})
}

func (p Program) runPurge(args []string) int {
	var a access
	header, urls, err := parsePurge(&a, args)
	return p.runClient(&a, err, func(c *client) error {
		// Where there is no manager, a DELETE or the purge method would go on to an origin.
		if body, err := c.ask(http.MethodGet, "", http.Header{}); err != nil {
			return err
		} else if !strings.HasPrefix(body, "**NUSTER**") {
			return errNotManager
		}
		if len(urls) > 0 {
			return p.purgeURLs(c, urls)
		}
		body, err := c.ask(http.MethodDelete, "", header)
		if err == nil {
			fmt.Fprint(p.Stdout, body)
		}
		return err
	})
}

func (p Program) runClient(a *access, misuse error, run func(*client) error) int {
	if a.help {
		fmt.Fprint(p.Stdout, clientUsage)
		return exitOK
	}
	if misuse != nil {
		fmt.Fprintf(p.Stderr, "larder: %v\nRun larder purge -h for the options of purge and stats.\n", misuse)
		return exitUsage
	}
	c, err := a.client()
	if err == nil {
		err = run(c)
	}
	if err != nil {
		return p.fail(err)
	}
	return exitOK
}

// parsePurge returns either the headers of a bulk purge, or URLs.
func parsePurge(a *access, args []string) (http.Header, []*url.URL, error) {
	header, set, selectors := http.Header{}, a.flagSet(), 0
	var host string
	for _, name := range []string{"name", "tag", "prefix", "glob", "path", "regex"} {
		set.Func(name, "", func(text string) error {
			header.Set(name, text)
			selectors++
			return setOnce(new(string))(text)
		})
	}
	set.Func("host", "", setOnce(&host))
	soft, kv := set.Bool("soft", false, ""), set.Bool("kv", false, "")
	switch err := parseFlags(set, args); {
	case err != nil:
		return nil, nil, err
	case set.NArg() > 0 && (selectors > 0 || host != "" || *soft || *kv):
		return nil, nil, errors.New("a URL takes no selector, -host, -soft or -kv")
	case set.NArg() > 0:
		urls, err := parseURLs(set.Args())
		return nil, urls, err
	case selectors > 1 || selectors == 0 && host == "":
		return nil, nil, errors.New("say what to purge, with URLs or with one selector")
	case host != "" && header.Get("Name") != "":
		return nil, nil, errors.New("-name covers every host; leave out -host")
	case host == "":
		host = "*"
	}
	header.Set("Nuster-Host", host)
	if *soft {
		header.Set("Soft", "true")
	}
	if *kv {
		header.Set("Mode", "nosql")
	}
	return header, nil, nil
}

func parseURLs(args []string) (urls []*url.URL, err error) {
	for _, arg := range args {
		u, err := url.Parse(arg)
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" {
			return nil, fmt.Errorf("%q is not a URL such as http://example.com/a; options go before URLs, and -path purges under every scheme", arg)
		}
		urls = append(urls, u)
	}
	return urls, nil
}

func (p Program) purgeURLs(c *client, urls []*url.URL) error {
	for _, u := range urls {
		site, known := c.sites[u.Scheme]
		if !known {
			return fmt.Errorf("no listener is known that serves %s; give -f a file with one, or use -path, which purges under every scheme", u)
		}
		switch status, body, err := c.send(site, c.purgeMethod, u, http.Header{}); {
		case err != nil:
			return err
		case status == http.StatusOK:
			fmt.Fprintf(p.Stdout, "purged %s\n%s", u, remarks(body))
		case status == http.StatusNotFound:
			fmt.Fprintf(p.Stdout, "not found %s\n%s", u, remarks(body))
		default:
			return refused(status, body)
		}
	}
	return nil
}

// remarks is what follows the first line of an answer: a node of a cluster says there that it has not reached the others.
func remarks(body string) string {
	_, rest, _ := strings.Cut(body, "\n")
	return rest
}
