package cli

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"larder/internal/control/server"
)

const site = "[upstream.app]\nservers = ['127.0.0.1:3000']\n[[route]]\nupstream = 'app'\n"

type serveFunc = func(context.Context, server.Options) error

type outcome struct {
	status         int
	stdout, stderr string
}

func run(p Program, args ...string) outcome {
	var stdout, stderr strings.Builder
	p.Stdout, p.Stderr = &stdout, &stderr
	status := p.Run(args)
	return outcome{status, stdout.String(), stderr.String()}
}

// want checks the status, and that each stream holds the given text, or is empty if that is.
func (got outcome) want(t *testing.T, status int, stdout, stderr string) {
	t.Helper()
	holds := func(got, want string) bool { return strings.Contains(got, want) && (want != "" || got == "") }
	if got.status != status || !holds(got.stdout, stdout) || !holds(got.stderr, stderr) {
		t.Errorf("got %#v, want %#v", got, outcome{status, stdout, stderr})
	}
}

// inDirWith moves the test to a new directory that has one file.
func inDirWith(t *testing.T, name, content string) {
	t.Helper()
	t.Chdir(t.TempDir())
	if err := os.WriteFile(name, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
}

func failWith(err error) serveFunc {
	return func(context.Context, server.Options) error { return err }
}

func TestCommandsThatDoNotServe(t *testing.T) {
	inDirWith(t, "good.toml", site)
	for args, want := range map[string]outcome{
		"-h":                         {0, "Usage:", ""},
		"--help":                     {0, "Usage:", ""},
		"-v":                         {0, "larder 1.2.3 (go", ""},
		"-W -db -c -f good.toml":     {0, "valid", ""},
		"-c -upstream a:1":           {0, "valid", ""},
		"-c -demo":                   {0, "valid", ""},
		"":                           {1, "", "no config.toml in this directory"},
		"-f gone.toml":               {1, "", "gone.toml: no such file"},
		"-f .":                       {1, "", "is a directory"},
		"-f":                         {2, "", "needs an argument"},
		"-f=":                        {2, "", "it is empty"},
		"-f a -f b":                  {2, "", "given twice"},
		"good.toml":                  {2, "", "a file goes after -f"},
		"-upstreem a:1":              {2, "", "did you mean -upstream?"},
		"-x":                         {2, "", "unknown option -x\n"},
		"import a.cfg":               {1, "", "cannot read the configuration"},
		"--dir=cache":                {2, "", "-dir goes with"},
		"-upstream ftp://a":          {2, "", "has an unknown scheme"},
		"-upstream http://a/shop":    {2, "", `-upstream: "http://a/shop" has a path`},
		"-upstream a:1 -listen 80":   {2, "", `-listen: "80" is a port alone`},
		"-upstream a:1 -host a/b":    {2, "", `-host: "a/b" is not a host`},
		"-demo -memory 256":          {2, "", "-memory: must be from 1m"},
		"-demo -upstream a:1":        {2, "", "choose one of"},
		"-f good.toml -upstream a:1": {2, "", "choose one of"},
		"-demo -host a":              {2, "", "-host goes with -upstream"},
		"-f good.toml -listen :1":    {2, "", "-listen goes with"},
		"-memory 1g":                 {2, "", "-memory goes with"},
	} {
		t.Run(args, func(t *testing.T) {
			p := Program{Version: "1.2.3", Serve: failWith(errors.New("must not serve"))}
			run(p, strings.Fields(args)...).want(t, want.status, want.stdout, want.stderr)
		})
	}
}

func TestMistakesInTheFileStartWithItsName(t *testing.T) {
	inDirWith(t, "config.toml", site+"namee = 'a'\nzone = 1")
	want := outcome{1, "", `config.toml:5: route.namee: unknown key; did you mean "name"?
config.toml:6: route.zone: must be a string in quotes, not 1
`}
	if got := run(Program{}, "-c"); got != want {
		t.Errorf("got %#v", got)
	}
}

func TestOptionsReachTheServer(t *testing.T) {
	var got string
	p := Program{Serve: func(_ context.Context, o server.Options) error {
		cfg := o.Config
		origin := cfg.Routes[0].Upstream
		got = fmt.Sprintln(cfg.Listeners[0].Bind, cfg.Zones[0].Memory, cfg.Zones[0].Dir, origin.Servers[0].Address, origin.Host)
		return nil
	}}
	run(p, "-upstream", "http://app", "-listen", "*:81", "-memory", "2m", "-dir", "cache", "-host", "a.example").want(t, 0, "", "")
	if want := ":81 2097152 cache app:80 a.example\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestLogLevelAndFile(t *testing.T) {
	p := Program{Serve: func(_ context.Context, o server.Options) error {
		o.Logs.Debug("detail")
		return nil
	}}
	inDirWith(t, "config.toml", site)
	run(p).want(t, 0, "", "")
	run(p, "-d").want(t, 0, "", "msg=detail")

	inDirWith(t, "config.toml", site+"[log]\nlevel = 'debug'\nfile = 'out.log'")
	run(p).want(t, 0, "", "")
	run(Program{Serve: failWith(errors.New("broken"))}).want(t, 1, "", "larder: broken")
	if log, err := os.ReadFile("out.log"); err != nil || !regexp.MustCompile(`msg=detail\n.*error=broken`).Match(log) {
		t.Errorf("the log is %q, %v", log, err)
	}

	inDirWith(t, "config.toml", site+"[log]\nfile = 'gone/out.log'")
	run(p).want(t, 1, "", "cannot open the log")
}

func TestBusyAddressNamesTheRemedy(t *testing.T) {
	inDirWith(t, "config.toml", site)
	p := Program{Serve: failWith(fmt.Errorf("bind: %w", syscall.EADDRINUSE))}
	run(p).want(t, 1, "", "another with bind in [[listener]]")
	run(p, "-upstream", "a:1").want(t, 1, "", "another with -listen")
}

func TestSignals(t *testing.T) {
	for signals, want := range map[int]outcome{1: {0, "", "signal=terminated"}, 2: {1, "", "larder: stopped by a second signal"}} {
		stop := make(chan os.Signal)
		p := Program{Stop: stop, Serve: func(ctx context.Context, _ server.Options) error {
			stop <- syscall.SIGTERM
			<-ctx.Done()
			if signals == 2 {
				stop <- syscall.SIGINT
				<-t.Context().Done()
			}
			return nil
		}}
		run(p, "-upstream", "a:1").want(t, want.status, want.stdout, want.stderr)
	}
}

func TestDemoPutsTheCacheBeforeALiveOrigin(t *testing.T) {
	p := Program{Serve: func(_ context.Context, o server.Options) error {
		o.Ready([]string{"127.0.0.1:81"})
		cfg := o.Config
		route := cfg.Routes[0]
		response, err := http.Get("http://" + route.Upstream.Servers[0].Address.Addr + "/hello")
		if err != nil {
			return err
		}
		defer response.Body.Close()
		body, err := io.ReadAll(response.Body)
		if !strings.Contains(string(body), "from the origin") || len(route.Compress) != 2 {
			t.Errorf("got %q, with codings %v", body, route.Compress)
		}
		return err
	}}
	run(p, "-demo").want(t, 0, "curl -i http://127.0.0.1:81/hello", "")
}

func TestManualAndUsageListTheOptions(t *testing.T) {
	manual, err := os.ReadFile("../../../docs/configuration.md")
	if err != nil {
		t.Fatal(err)
	}
	set := new(options).flagSet()
	documented := map[string]bool{}
	for _, cell := range regexp.MustCompile("(?m)^\\| `-[^|]*").FindAllString(string(manual), -1) {
		for _, option := range regexp.MustCompile(`-\w+`).FindAllString(cell, -1) {
			documented[option[1:]] = true
			if set.Lookup(option[1:]) == nil {
				t.Errorf("the manual has %s, which is not accepted", option)
			}
		}
	}
	set.VisitAll(func(f *flag.Flag) {
		isAlias := f.Name == "help" || f.Name == "version"
		if !documented[f.Name] || !isAlias && !regexp.MustCompile(`[ ,] -`+f.Name+`\b`).MatchString(usage) {
			t.Errorf("the manual or the usage text lacks -%s", f.Name)
		}
	})
}
