package live

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
)

// This file is for a node of a cluster. Its state is what the cluster has agreed on, and the changes that it has made
// alone lie on top until they come back in the cluster's order. None of these methods leaves a drop pending: the cluster
// keeps track of which purges each zone has had.

// A Revision says how many of a cluster's changes the rules reflect.
type Revision struct {
	Namespace string `json:"namespace"`
	Number    int64  `json:"revision"`
	Position  string `json:"position,omitempty"` // of the last
}

func (r *Rules) inForce() *state {
	s := r.state
	for _, c := range r.presumed {
		if next, _, err := c.on(s); err == nil {
			s = next
		}
	}
	return s
}

func (r *Rules) publish() {
	s := r.inForce()
	if r.suspended {
		s = s.clone()
		for _, in := range s.file.Routes {
			if !in.KV && in.Zone.Dir != "" {
				s.switchOff(in)
			}
		}
	}
	r.target.SetTable(s.table())
}

// Suspend switches off, or lets be again, the rules of every cache zone with a disk.
func (r *Rules) Suspend(suspended bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.suspended = suspended
	r.publish()
}

// Try reports what a change would do to the rules in force.
func (r *Rules) Try(c Change) (added bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	_, added, err = c.on(r.inForce())
	return added, err
}

// Presume replaces the changes that are in force on top of the agreed rules.
func (r *Rules) Presume(changes []Change) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.presumed = changes
	r.publish()
}

// Agree makes the change that has this position in the cluster's order. One that is refused counts too, so that nodes
// with different files number their revisions alike.
func (r *Rules) Agree(c Change, position string) (added bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	next, added, err := c.on(r.state)
	if err != nil {
		next = r.state.clone()
	}
	next.revision = Revision{next.file.Cluster.Namespace, next.revision.Number + 1, position}
	r.replace(next)
	return added, err
}

func (r *Rules) replace(next *state) {
	next.pendingDrops, r.state = r.state.pendingDrops, next
	r.publish()
}

// Seed makes changes from before the node joined the first revision of a cluster that has none.
func (r *Rules) Seed() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.revision.Number == 0 && len(r.state.changes()) > 0 {
		r.state.revision = Revision{Namespace: r.state.file.Cluster.Namespace, Number: 1}
	}
}

// Save writes the agreed rules to the state directory, if there is one.
func (r *Rules) Save() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.dir.save(r.state)
}

// Revision returns that of the agreed rules.
func (r *Rules) Revision() Revision {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state.revision
}

// FileDigests identify the configuration: the names of its routes, and all its rules.
func (r *Rules) FileDigests() (routes, rules string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	digest := func(v any) string {
		sum := sha256.Sum256(fmt.Appendf(nil, "%q", v))
		return hex.EncodeToString(sum[:4])
	}
	var names []string
	for _, in := range r.state.file.Routes {
		names = append(names, in.Name)
	}
	return digest(names), digest(digests(r.state.file))
}

// Export returns the agreed rules in the format of the state file.
func (r *Rules) Export() ([]byte, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	out := r.state.saved()
	out.PendingDrops = nil
	return json.Marshal(out)
}

// Adopt takes what another node has exported as the agreed rules.
func (r *Rules) Adopt(text []byte) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	from, err := decode(text)
	if err != nil {
		return err
	}
	next, err := from.onto(r.state.file, r.log, true)
	if err == nil {
		r.replace(next)
	}
	return err
}
