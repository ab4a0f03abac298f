package zone

// Holds counts the parts that are leased on the disk, and the values that are being uploaded, read or deleted.
func (z *Zone) Holds() (count int) {
	if d := z.disk; d != nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		count = len(d.leases)
	}
	if k := z.keeper; k != nil {
		k.mu.Lock()
		defer k.mu.Unlock()
		count += len(k.holds) + len(k.deleting)
	}
	return count
}
