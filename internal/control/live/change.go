package live

// A Change is one edit of the rules.
type Change struct {
	alter func(*state) (added bool, err error)
}

// on works on a copy, so that a change which fails half way changes nothing.
func (c Change) on(s *state) (next *state, added bool, err error) {
	next = s.clone()
	if added, err = c.alter(next); err != nil {
		return nil, false, err
	}
	return next, added, nil
}

// Adjust switches on or off, and gives a ttl to, the rule of this name, the rules of the route of this name, or with
// "*" every rule. A nil enabled and an empty ttl leave that setting alone.
func Adjust(name string, enabled *bool, ttl string) Change {
	return Change{func(s *state) (bool, error) { return false, s.adjust(name, enabled, ttl) }}
}

func (s *state) adjust(name string, enabled *bool, ttl string) error {
	found := name == "*"
	for i, rules := range s.routes {
		whole := name == "*" || name == s.file.Routes[i].Name
		found = found || whole
		for j := range rules {
			if whole || rules[j].Name == name {
				found = true
				if err := rules[j].adjust(enabled, ttl); err != nil {
					return err
				}
			}
		}
	}
	if !found {
		return ErrUnknown
	}
	return nil
}

// Put adds or replaces a rule. document is decoded JSON with the keys of a [[route.rule]], and route, before or after.
func Put(name string, document map[string]any) Change {
	return Change{func(s *state) (bool, error) { return s.put(name, document) }}
}

// Delete removes a rule and its objects.
func Delete(name string) Change {
	return Change{func(s *state) (bool, error) {
		in, at := s.find(name)
		if in == nil {
			return false, ErrUnknown
		}
		s.retire(in, at)
		return false, nil
	}}
}

// Reset goes back to the configuration's rules, and drops no objects.
func Reset() Change {
	return Change{func(s *state) (bool, error) {
		s.routes = newState(s.file).routes
		return false, nil
	}}
}
