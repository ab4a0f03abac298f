package live

import (
	"bytes"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// rewrite replaces a file of the state directory, and gives it a modification time.
func (r *rig) rewrite(name string, text []byte, modified time.Time) {
	path := filepath.Join(r.dir.path, name)
	r.must(os.WriteFile(path, text, 0o600))
	r.must(os.Chtimes(path, modified, modified))
}

func (r *rig) stateText() stateText {
	found, err := readStateFile(r.dir.path)
	r.must(err)
	return found
}

func TestNoFlippedBitChangesTheRules(t *testing.T) {
	r := open(t, t.TempDir(), file)
	r.changeAll()
	modified := r.stateText().modified
	for _, name := range []string{stateFile, copyFile} {
		text, err := os.ReadFile(filepath.Join(r.dir.path, name))
		r.must(err)
		for at := range text {
			damaged := bytes.Clone(text)
			damaged[at] ^= 1 << (at % 8)
			r.rewrite(name, damaged, modified)
			found, err := loadState(r.state.file, slog.New(slog.DiscardHandler))
			if err != nil || found.damage == nil && found.copyDamage == nil {
				t.Fatalf("%v, and no damage, for %s", err, damaged)
			}
			r.table = found.state.table()
			r.want(allChanged)
		}
		r.rewrite(name, text, modified)
	}
}

func TestAnEditIsToldFromDamage(t *testing.T) {
	for _, c := range []struct {
		old, new string
		later    time.Duration
		want     string
	}{
		{`"1h"`, `"3h"`, 0, "1h"},
		{`"version": 1`, `"version": 3`, 0, "1h"},
		{`"ttl": "1h"`, `"utl": "1h"`, time.Second, "1h"},
		{`"1h"`, `1h`, time.Second, "1h"},
		{`"1h"`, `"3h"`, time.Second, "3h"},
		{`"1h"`, `"1d"`, time.Second, "1d"},
		{`"1h"`, `"90m"`, time.Second, "90m"},
	} {
		r := open(t, t.TempDir(), file)
		r.changeAll()
		was := r.stateText()
		r.rewrite(stateFile, bytes.Replace(was.text, []byte(c.old), []byte(c.new), 1), was.modified.Add(c.later))
		r.restart(file).want(strings.Replace(allChanged, "1h", c.want, 1))
	}
}

func TestAnEditOfANumberAndOneMoreBitIsNoDamage(t *testing.T) {
	if (stateText{[]byte(`"/c/10"`), time.Unix(2, 0)}).isDamageOf(stateText{[]byte(`"/a/99"`), time.Unix(1, 0)}) {
		t.Error("it counts as damage")
	}
}

func TestTheCopyOfVersionOneIsReadAndWritten(t *testing.T) {
	const fixture = "testdata/copy-v1"
	dir := t.TempDir()
	if err := os.CopyFS(dir, os.DirFS(fixture)); err != nil {
		t.Fatal(err)
	}
	r := open(t, dir, file)
	r.want(allChanged)
	text := r.stateText().text
	r.rewrite(stateFile, text, time.Unix(1_700_000_000, 0))
	r.must(writeCopy(dir, text))
	got, err := os.ReadFile(filepath.Join(dir, copyFile))
	r.must(err)
	if want, _ := os.ReadFile(filepath.Join(fixture, copyFile)); !bytes.Equal(got, want) {
		t.Errorf("the format has changed:\n%s", got)
	}
}

func TestANewerCopyStopsTheStart(t *testing.T) {
	r := open(t, t.TempDir(), file)
	r.must(r.Close())
	body := []byte("2 whatever\n")
	r.rewrite(copyFile, append(sumLine(body), body...), time.Now())
	if _, err := tryOpen(t, r.dir.path, file); err == nil || !strings.Contains(err.Error(), "rules.copy: its format has version 2") {
		t.Errorf("the error is %v", err)
	}
}

func TestAChangeThatCannotBeCopiedLeavesNoOlderCopy(t *testing.T) {
	r := open(t, t.TempDir(), file)
	r.must(os.Mkdir(filepath.Join(r.dir.path, copyFile+".new"), 0o700))
	r.must(r.apply(Adjust("a", new(false), "")))
	r.rewrite(stateFile, nil, time.Now())
	r.restart(file).want("site: !a=1s !b=2s !c=3s store: v=4s")
}
