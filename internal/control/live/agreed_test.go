package live

import (
	"strings"
	"testing"
)

const inCluster = "\n[cluster]\nredis = 'redis://127.0.0.1'\n"

func TestPresumedChangesLieOnTopAndAreNotSaved(t *testing.T) {
	r := open(t, t.TempDir(), file+inCluster)
	r.Presume([]Change{Adjust("a", nil, "7")})
	for _, c := range []Change{Adjust("site", nil, "9"), Delete("unknown"), Delete("v")} {
		_, _ = r.Agree(c, "here")
	}
	r.want("site: a=7s b=9s c=9s store:")
	r.must(r.Save())
	r = r.restart(file + inCluster)
	if r.want("site: a=9s b=9s c=9s store:"); r.Revision() != (Revision{"larder", 3, "here"}) || r.dropped != nil {
		t.Errorf("the revision is %v, and %v were dropped", r.Revision(), r.dropped)
	}
	if r = r.restart(file); r.Revision() != (Revision{}) {
		t.Errorf("alone, the revision is %v", r.Revision())
	}
}

func TestAnotherFilesRulesAreAdoptedAsFarAsTheyFit(t *testing.T) {
	from := open(t, t.TempDir(), file+inCluster)
	from.changeAll()
	text, err := from.Export()
	from.must(err)
	r := open(t, t.TempDir(), strings.Replace(file, "office", "home", 1)+inCluster)
	r.must(r.Adopt(text))
	r.want(strings.Replace(allChanged, "new=auto ", "", 1))
}

func TestSuspendSwitchesOffOnlyCachesWithADisk(t *testing.T) {
	r := open(t, t.TempDir(), file+"\n[zone.default]\ndir = 'a'\n[zone.kv]\ndir = 'b'"+inCluster)
	r.Suspend(true)
	r.want("site: !a=1s !b=2s !c=3s store: v=4s")
	r.Suspend(false)
	r.want("site: a=1s b=2s c=3s store: v=4s")
}
