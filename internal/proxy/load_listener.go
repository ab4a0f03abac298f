package proxy

// OwnListener lets a condition tell the listeners of one route apart.
func (l *load) OwnListener() int { return l.listener.Index }
