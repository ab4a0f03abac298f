package zone

import "larder/persist"

// This file tells the log what is damaged, and rids a Keep zone of what no purge can judge.

// LogDamage names a key whose object or value is damaged on the disk.
func (z *Zone) LogDamage(key []byte, cause error) {
	text := string(key)
	if z.options.KeyText != nil {
		text = z.options.KeyText(key)
	}
	z.options.Log.Error("a record on the disk is damaged or cannot be read", "key", text, "error", cause)
}

// noteDamage leaves a part to the load that wants it, whose caller knows the key that it belongs to.
func (d *disk) noteDamage(key persist.Key, cause error) {
	if key.Space != spacePart {
		d.logDamage(key.Name, cause)
		d.headDamaged.Store(true)
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if r := d.reads[key.ID()]; r != nil {
		r.damage = cause
	}
}

// Damage returns, after a Result that found nothing, what is wrong with the part, if this load was the first to meet that.
func (l *Load) Damage() error { return l.damage }

// removeLost deletes a value that is damaged for good, unless it has been written anew, and reports whether it has.
func (d *disk) removeLost(id persist.ID) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.refusal != nil || d.queue.pending[id] != nil || !d.store.Damaged(id) {
		return false
	}
	d.pushRemoval(id)
	d.requestRound(nil)
	return true
}
