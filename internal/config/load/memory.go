package load

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"sync"

	"github.com/KimMachineGun/automemlimit/memlimit"
)

// This file holds the zones against the memory that the process may use.

// ownMemory is the most that the process takes beside its zones.
const ownMemory = 48 * mib

// A memoryLimit is that of the process's cgroup, or the machine's memory if that is less.
type memoryLimit struct {
	bytes int64 // 0 if neither is known
	name  string
}

// processMemory is read once, so that a reload in a chroot comes to the same sizes as the start.
var processMemory = sync.OnceValue(func() memoryLimit {
	machine, _ := memlimit.FromSystem()
	if cgroup, err := memlimit.FromCgroup(); err == nil && (cgroup < machine || machine == 0) {
		return memoryLimit{int64(min(cgroup, math.MaxInt64)), "the cgroup's memory limit"}
	}
	return memoryLimit{int64(machine), "the machine's memory"}
})

func (m memoryLimit) String() string { return m.name + " of " + formatSize(m.bytes/mib*mib) }

// readMemory reads a zone's size, which may be a percentage of the limit.
func readMemory(v value) int64 {
	text, _ := v.raw.(string)
	number, isShare := strings.CutSuffix(strings.TrimSpace(text), "%")
	if !isShare {
		return v.size(defaultMemory, minMemory, maxMemory)
	}
	limit := processMemory()
	percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	size := min(int64(float64(limit.bytes)*percent/100)/mib*mib, maxMemory)
	switch {
	case err != nil || !(percent > 0 && percent <= 100):
		v.fail(`a percentage must be above 0 and at most 100, as in "60%%", not %q`, text)
	case size < minMemory:
		v.fail("%s of %v is less than %s; write a size, or a larger percentage", strings.TrimSpace(text), limit, formatSize(minMemory))
	default:
		return size
	}
	return defaultMemory
}

// warnOfMemory only warns, since a zone takes its memory as it fills, and some never do.
func (l *loader) warnOfMemory() {
	var zones int64
	for _, zone := range l.Zones {
		zones += zone.Memory
	}
	if limit := processMemory(); limit.bytes > 0 && zones+ownMemory > limit.bytes {
		l.Cautions = append(l.Cautions, fmt.Sprintf("the zones take %s when they are full, and Larder needs %s more, which does not fit in %v; "+
			`the kernel may then end the process. Lower the zones' memory, which may be a percentage such as "60%%"`,
			formatSize(zones), formatSize(ownMemory), limit))
	}
}
