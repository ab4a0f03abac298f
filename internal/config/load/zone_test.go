package load

import (
	"os"
	"path/filepath"
	"testing"

	"larder/internal/config"
	"larder/internal/store/zone"
)

func TestDiskTier(t *testing.T) {
	t.Setenv("LARDER_TEST_DIR", "/var/cache")
	for text, want := range map[string]config.Zone{
		"dir = 'cache'": {Dir: "/etc/larder/cache", Disk: 1 << 30},
		"dir = '${LARDER_TEST_DIR}/a/'\ndisk = '10g'": {Dir: "/var/cache/a", Disk: 10 << 30},
	} {
		want.Name, want.Memory, want.PartSize = "z", defaultMemory, defaultPartSize
		wantEqual(t, text, *mustParse(t, site+"[zone.z]\n"+text).Zones[0], want)
	}
}

func TestPlaceInAZoneWithADir(t *testing.T) {
	for text, want := range map[string]zone.Place{
		"":                             {Memory: true, Disk: zone.DiskBehind},
		"disk = 'Sync'":                {Memory: true, Disk: zone.DiskBehind},
		"disk = 'on'":                  {Memory: true, Disk: zone.DiskThrough},
		"disk = true":                  {Memory: true, Disk: zone.DiskThrough},
		"disk = 'off'":                 {Memory: true},
		"memory = false":               {Disk: zone.DiskBehind},
		"memory = false\ndisk = false": {},
	} {
		cfg := mustParse(t, "zone.z.dir = 'c'\n"+site+"zone = 'z'\n[[route.rule]]\n"+text)
		wantEqual(t, text, cfg.Routes[0].Rules[0].Place, want)
	}
}

func TestMistakesInTheDiskTier(t *testing.T) {
	dir, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(dir, link); err != nil {
		t.Fatal(err)
	}
	wantMistakes(t, site+"[zone.a]\n", map[string]string{
		"disk = '1g'":          `6: zone.a.disk: is the limit of a directory`,
		"dir = ''":             `6: zone.a.dir: must name a directory`,
		"dir = 'c'\ndisk = 10": `7: zone.a.disk: must be from 1m to 4t`,
		"dir = 'c'\ndisk = '3m'\npart_size = '1m'": `7: zone.a.disk: must be at least four times part_size; write 4m`,
		"dir = 'c'\n[zone.b]\ndir = './x/../c/'":   `8: zone.b.dir: the zone "a" uses c too`,
		"dir = 'c'\n[[route.rule]]\ndisk = 'on'":   `8: route.rule.disk: needs a zone with a dir; set dir in [zone.default]`,

		"dir = '" + dir + "'\n[zone.b]\ndir = '" + link + "'": `8: zone.b.dir: the zone "a" uses`,
	})
}

func TestMistakesInTheSharedTier(t *testing.T) {
	const cluster = "\n[cluster]\nredis = 'redis://127.0.0.1'"
	wantMistakes(t, site+"[memcached.pool]\nservers = ['127.0.0.1:11211']\n[zone.a]\n", map[string]string{
		"shared = 'pool'":           `8: zone.a.shared: needs a [cluster]`,
		"shared = 'poll'" + cluster: `8: zone.a.shared: no memcached pool is named "poll"; did you mean "pool"?`,

		"shared = 'pool'\n[[route]]\nkv = true\nzone = 'a'\n[[route.rule]]" + cluster: `11: route.zone: the zone "a" has a shared tier`,
	})
}
