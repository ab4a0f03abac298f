package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"testing"
)

// builder is a command that builds with the flags of make build, and so from packages that are compiled already.
func builder(t *testing.T, dir, program string, args ...string) *exec.Cmd {
	t.Helper()
	if raceEnabled {
		t.Skip("this builds a binary of its own, without the race detector")
	}
	cmd := exec.CommandContext(t.Context(), needProgram(t, program), args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "MAKEFLAGS=", "GOFLAGS=-trimpath -ldflags=-s "+os.Getenv("GOFLAGS"))
	return cmd
}

func outputOf(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func makeDist(t *testing.T, out string, settings ...string) *exec.Cmd {
	t.Helper()
	needProgram(t, "dpkg-deb")
	return builder(t, "..", "make", append([]string{"dist", "ARCHS=" + runtime.GOARCH, "DIST=" + out, "VERSION=v1.2.3-rc1"}, settings...)...)
}

// movedUnder reads a file of the package, with its absolute paths moved below root.
func movedUnder(t *testing.T, root, name string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, name))
	noError(t, err)
	return regexp.MustCompile(`/(etc|run|usr/bin|var)/`).ReplaceAllString(string(text), root+"$0")
}

func TestDebianPackageCachesAPage(t *testing.T) {
	t.Parallel()
	out, root := t.TempDir(), t.TempDir()
	outputOf(t, makeDist(t, out))
	deb, tarball := "larder_1.2.3~rc1_"+runtime.GOARCH+".deb", "larder-1.2.3~rc1-linux-"+runtime.GOARCH
	wantInOutput(t, outputOf(t, builder(t, out, "sha256sum", "-c", "SHA256SUMS")), deb+": OK", tarball+".tar.gz: OK")
	outputOf(t, builder(t, out, "tar", "-xf", tarball+".tar.gz"))
	outputOf(t, builder(t, out, "dpkg-deb", "--raw-extract", deb, root))
	for _, binary := range []string{filepath.Join(out, tarball, "larder"), root + "/usr/bin/larder"} {
		wantInOutput(t, outputOf(t, exec.Command(binary, "-v")), "1.2.3~rc1")
	}
	wantInOutput(t, movedUnder(t, root, "DEBIAN/conffiles"), "/etc/larder/config.toml", "/etc/logrotate.d/larder")

	o := newOrigin(t, numbered("Cache-Control: max-age=600"))
	ports := strings.NewReplacer("127.0.0.1:8080", "127.0.0.1:0", "127.0.0.1:3000", o.addr)
	writeFile(t, root, "etc/larder/config.toml", ports.Replace(movedUnder(t, root, "etc/larder/config.toml")))
	unit := movedUnder(t, root, "lib/systemd/system/larder.service")
	wantInOutput(t, unit, "SystemCallFilter=@system-service cachestat mincore")
	command := func(key string) *exec.Cmd {
		words := strings.Fields(regexp.MustCompile(`(?m)^` + key + `=(.*)`).FindStringSubmatch(unit)[1])
		cmd := exec.Command(words[0], words[1:]...)
		cmd.Dir = root
		return cmd
	}
	p := launch(t, command("ExecStart"), 1)
	p.wantKept(true, "/page")
	p.get("/larder/status").wantText("<title>Larder</title>")
	outputOf(t, command("ExecReload"))

	wantMaintainerScriptsToWork(t, root)
}

// wantMaintainerScriptsToWork takes the scripts through a package's life. Every program that would change this
// machine is replaced by one that prints its arguments.
func wantMaintainerScriptsToWork(t *testing.T, root string) {
	path := t.TempDir()
	for _, name := range []string{"getent", "groupadd", "useradd", "install", "systemctl", "deb-systemd-helper", "deb-systemd-invoke"} {
		script := "#!/bin/sh\necho " + name + ` "$@" >&2` + "\ncase \"$*\" in *is-active*) $ACTIVE ;; passwd* | group*) false ;; esac\n"
		noError(t, os.WriteFile(filepath.Join(path, name), []byte(script), 0o755))
	}
	for _, name := range []string{"rm", "touch"} {
		noError(t, os.Symlink(needProgram(t, name), filepath.Join(path, name)))
	}
	const start, upgrade = "invoke start", "--signal=USR2"
	for _, c := range []struct {
		systemd, active      bool
		call, want, unwanted string
	}{
		{false, false, "postinst configure", "useradd --system", "systemctl"},
		{true, false, "postinst configure", start, upgrade},
		{true, true, "prerm upgrade 2", "", "stop"},
		{true, true, "postinst configure 1", upgrade, start},
		{true, false, "postinst configure 1", "daemon-reload", start},
		{true, true, "prerm remove", "invoke stop", upgrade},
		{true, false, "postinst configure 1", start, upgrade},
		{true, false, "postrm purge", "helper purge", start},
	} {
		if c.systemd {
			noError(t, os.MkdirAll(root+"/run/systemd/system", 0o755))
		}
		words := strings.Fields(c.call)
		cmd := exec.Command("/bin/sh", append([]string{"-c", movedUnder(t, root, "DEBIAN/"+words[0])}, words...)...)
		cmd.Env = []string{"PATH=" + path, "ACTIVE=" + strconv.FormatBool(c.active)}
		if out := outputOf(t, cmd); !strings.Contains(out, c.want) || strings.Contains(out, c.unwanted) {
			t.Errorf("%+v ran:\n%s", c, out)
		}
	}
	if _, err := os.Stat(root + "/var/cache/larder"); err == nil {
		t.Error("the cache outlasts a purge of the package")
	}
}

func TestDistRefusesABadVersionAndALargeBinary(t *testing.T) {
	t.Parallel()
	for setting, want := range map[string]string{"VERSION=latest": "is no version", "MAX_BYTES=1000000": "over the limit of 1000000"} {
		out := filepath.Join(t.TempDir(), "dist")
		text, err := makeDist(t, out, setting).CombinedOutput()
		wantInOutput(t, string(text), want)
		if _, missing := os.Stat(out); err == nil || missing == nil {
			t.Errorf("make dist %s succeeded, or left files", setting)
		}
	}
}

func TestGoInstallFromACloneCachesAPage(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("../.git"); err != nil {
		unavailable(t, "this is not a git checkout")
	}
	clone, bin := t.TempDir(), t.TempDir()
	outputOf(t, builder(t, "..", "git", "clone", "--quiet", ".", clone))
	outputOf(t, builder(t, clone, "git", "tag", "--force", "--no-sign", "v1.999.0"))
	install := builder(t, clone, "go", "install", "-buildvcs=true", ".")
	install.Env = append(install.Env, "GOBIN="+bin)
	outputOf(t, install)
	noError(t, os.RemoveAll(clone))

	binary := filepath.Join(bin, "larder")
	wantInOutput(t, outputOf(t, exec.Command(binary, "-v")), "v1.999.0")
	o := newOrigin(t, numbered("Cache-Control: max-age=600"))
	cmd := exec.Command(binary, "-listen", "127.0.0.1:0", "-upstream", "http://"+o.addr)
	cmd.Dir = bin
	launch(t, cmd, 1).wantKept(true, "/page")
}

func TestVersionsOfPackagesRiseWithTheCommits(t *testing.T) {
	t.Parallel()
	script, err := filepath.Abs("../packaging/version")
	noError(t, err)
	repo, earlier := t.TempDir(), "0"
	const commit = "git -c user.name=test -c user.email= commit --quiet --allow-empty --no-gpg-sign -m change"
	for _, c := range [][2]string{
		{"git init --quiet; " + commit, "0.0.0+20"},
		{commit + "; git tag v1.0.0-rc1", "1.0.0~rc1\n"},
		{commit, "1.0.0~rc1+1.g"},
		{"git tag v1.0.0", "1.0.0\n"},
		{commit, "1.0.0+1.g"},
	} {
		version := outputOf(t, builder(t, repo, "sh", "-ec", c[0]+`; VERSION= "$0"`, script))
		wantInOutput(t, version, c[1])
		outputOf(t, builder(t, repo, "dpkg", "--compare-versions", earlier, "lt", strings.TrimSpace(version)))
		earlier = strings.TrimSpace(version)
	}
}

// This needs no container engine: it runs the build stage's command on the files that the engine would be sent.
func TestTheDockerfilesBuildCachesAPage(t *testing.T) {
	t.Parallel()
	root, sources := t.TempDir(), t.TempDir()
	pack := []string{"-cf", root + "/context.tar"}
	for pattern := range strings.FieldsSeq(movedUnder(t, "..", ".dockerignore")) {
		if name, anywhere := strings.CutPrefix(pattern, "**/"); anywhere {
			pack = append(pack, "--exclude="+name)
		} else {
			pack = append(pack, "--exclude=."+pattern)
		}
	}
	outputOf(t, builder(t, "..", "tar", append(pack, ".")...))
	outputOf(t, builder(t, sources, "tar", "-xf", root+"/context.tar"))

	recipe, err := os.ReadFile("../Dockerfile")
	noError(t, err)
	command := regexp.MustCompile(`(?m)^RUN (.*go build(?:.*\\\n)*.*)`).FindSubmatch(recipe)[1]
	build := builder(t, sources, "sh", "-c", strings.ReplaceAll(string(command), " /out/", " "+root+"/out/"))
	build.Env = append(build.Env, "TARGETARCH="+runtime.GOARCH, "VERSION=1.2.3")
	outputOf(t, build)

	entry := regexp.MustCompile(`ENTRYPOINT \["(.*)"\]`).FindSubmatch(recipe)[1]
	binary := root + string(regexp.MustCompile(`COPY --from=build (\S+) ` + regexp.QuoteMeta(string(entry))).FindSubmatch(recipe)[1])
	wantInOutput(t, outputOf(t, exec.Command(binary, "-v")), "1.2.3")
	o := newOrigin(t, numbered("Cache-Control: max-age=600"))
	launch(t, exec.Command(binary, "-listen", "127.0.0.1:0", "-upstream", "http://"+o.addr), 1).wantKept(true, "/page")
}
