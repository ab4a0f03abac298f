package group

// Succeed carries over what is known of the servers that g has in common with the group that it replaces:
// their counts, what the operator has set, the verdict of the checks, and addresses that cannot be looked up just now.
func (g *Group) Succeed(old *Group) {
	counted, places := old.Stats(), map[string]int{}
	for i, s := range old.servers {
		places[s.Name] = i
	}
	for _, s := range g.servers {
		i, known := places[s.Name]
		if !known {
			continue
		}
		was := old.servers[i]
		s.inherited.Store(counted[i].Requests)
		s.failures.Add(counted[i].Failures)
		if was.Down == s.Down {
			s.setting.Store(was.setting.Load())
		}
		if was.Address != s.Address {
			continue
		}
		s.Resolved.Inherit(&was.Resolved)
		for n := 0; n < s.health.Fall && !was.health.Passing(); n++ {
			s.health.Checked(false)
		}
	}
}

// Retire takes every server out of service. Calls go on as before, but no connection is kept for later ones.
func (g *Group) Retire() {
	g.retired.Store(true)
	g.changed()
}
