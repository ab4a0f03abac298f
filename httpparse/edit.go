package httpparse

// Insert appends a field of the caller's own making. Unlike one from Add, it is out of the reach of the sender's
// Connection field, which speaks only of what the sender wrote. It neither copies nor validates name and value.
func (h *Header) Insert(name, value []byte) {
	if value == nil {
		value = []byte{}
	}
	h.push(name, trimBlanks(value))
	h.Fields[len(h.Fields)-1].inserted = true
}

// Inserted reports whether the field comes from [Header.Insert].
func (f *Field) Inserted() bool { return f.inserted }

// DeleteFunc removes the fields for which unwanted returns true, and keeps the order of the others.
func (h *Header) DeleteFunc(unwanted func(*Field) bool) {
	kept := 0
	h.present = 0
	for i := range h.Fields {
		f := &h.Fields[i]
		if unwanted(f) {
			continue
		}
		h.present |= 1 << (f.ID & 63)
		if kept != i {
			h.Fields[kept] = *f
		}
		kept++
	}
	h.Fields = h.Fields[:kept]
}

// SetHost changes Host and the Host field, without copying host. It reports false, and changes nothing, if the
// parser would refuse that host.
func (r *Request) SetHost(host []byte) bool {
	if valid, _ := checkAuthority(host); !valid {
		return false
	}
	r.Host = host
	for i := range r.Fields {
		if r.Fields[i].ID == Host {
			r.Fields[i].Value = host
			return true
		}
	}
	r.Insert(hostName, host)
	return true
}

var hostName = []byte("Host")
