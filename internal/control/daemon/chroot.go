package daemon

import (
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"larder/internal/config"
)

// A place is a path that the process needs while it runs, with the key that names it.
type place struct{ key, path string }

func directories(cfg *config.Config) (dirs []place) {
	for _, z := range cfg.Zones {
		dirs = append(dirs, place{"zone." + z.Name + ".dir", z.Dir})
	}
	dirs = append(dirs, place{"server.state_dir", cfg.Server.StateDir})
	return slices.DeleteFunc(dirs, func(p place) bool { return p.path == "" })
}

// eachServer visits the addresses that the process connects to.
func eachServer(cfg *config.Config, visit func(key string, address config.Address)) {
	for _, u := range cfg.Upstreams {
		for _, s := range u.Servers {
			visit("upstream."+u.Name+".servers", s.Address)
		}
	}
	for _, m := range cfg.Memcached {
		for _, s := range m.Servers {
			visit("memcached."+m.Name+".servers", s.Dial)
		}
	}
}

func places(cfg *config.Config) []place {
	all := directories(cfg)
	if cfg.Server.WorkDir != "" {
		all = append(all, place{"server.workdir", cfg.Server.WorkDir})
	}
	eachServer(cfg, func(key string, address config.Address) {
		if address.Network == "unix" {
			all = append(all, place{key, address.Addr})
		}
	})
	return all
}

func inside(root, path string) bool {
	rest, err := filepath.Rel(fullPath(root), fullPath(path))
	return err == nil && filepath.IsLocal(rest)
}

// checkRoot is for a process that has yet to enter the new root.
func checkRoot(cfg *config.Config) error {
	root := cfg.Server.Chroot
	if root == "" {
		return nil
	}
	if _, err := os.Stat(root + "/."); err != nil {
		return fmt.Errorf("server.chroot: %s: %w", root, errors.Unwrap(err))
	}
	return checkContents(cfg, root)
}

// checkInside is for one that is in it. A successor there has no authorities but those that it finds there.
func checkInside(cfg *config.Config) error {
	for _, u := range cfg.Upstreams {
		if !slices.ContainsFunc(u.Servers, trustsSystem) {
			continue
		}
		if roots, err := x509.SystemCertPool(); err != nil || roots.Equal(x509.NewCertPool()) {
			return fmt.Errorf("upstream.%s: the system's authorities are out of reach; copy /etc/ssl/certs into server.chroot, or set tls.ca", u.Name)
		}
	}
	return checkContents(cfg, "/")
}

func trustsSystem(s config.Origin) bool {
	return s.TLS != nil && s.TLS.RootCAs == nil && !s.TLS.InsecureSkipVerify
}

// checkContents takes the path under which the new root can be seen now.
func checkContents(cfg *config.Config, seenAt string) error {
	var errs []error
	root := cfg.Server.Chroot
	for _, p := range places(cfg) {
		if !inside(root, p.path) {
			errs = append(errs, fmt.Errorf("%s: %s lies outside server.chroot; write the full path of a place inside, as in %s",
				p.key, p.path, filepath.Join(root, filepath.Base(p.path))))
		}
	}
	resolves := slices.ContainsFunc([]string{"etc/resolv.conf", "etc/hosts"}, func(name string) bool {
		_, err := os.Stat(filepath.Join(seenAt, name))
		return err == nil
	})
	eachServer(cfg, func(key string, address config.Address) {
		if host, _, _ := net.SplitHostPort(address.Addr); !resolves && address.Network == "tcp" && net.ParseIP(host) == nil {
			errs = append(errs, fmt.Errorf("%s: %s cannot be looked up inside server.chroot; copy /etc/resolv.conf and /etc/hosts to %s, or write its address",
				key, host, filepath.Join(root, "etc")))
		}
	})
	return errors.Join(errs...)
}

// enterRoot keeps the full path of all that lies inside valid, by a link from the new root's own path to the
// top: in /srv/jail, srv/jail leads to "..". So one configuration holds outside, in a reload and in a successor.
func enterRoot(cfg *config.Config, binary string) error {
	// Each of these reads its files once.
	_, _ = x509.SystemCertPool()
	_, _ = time.Now().Zone()

	root := fullPath(cfg.Server.Chroot)
	needed := len(places(cfg)) > 0 || slices.ContainsFunc([]string{binary, cfg.Log.File, cfg.Log.Access, cfg.Server.PIDFile},
		func(path string) bool { return filepath.IsAbs(path) && inside(root, path) })
	empty := isEmpty(root)
	if err := syscall.Chroot(root); errors.Is(err, syscall.EPERM) {
		return fmt.Errorf("only root can enter %s; start the process as root, and set server.user", root)
	} else if err != nil {
		return fmt.Errorf("%s: %w", root, err)
	}
	if err := os.Chdir("/"); err != nil || empty && !needed {
		return err
	}
	if err := linkToTop(root); err != nil && needed {
		return fmt.Errorf("full paths work through a link at %s, which cannot be made: %w", filepath.Join(root, root), err)
	}
	return nil
}

// isEmpty spares a directory such as /var/empty, which other programs share.
func isEmpty(dir string) bool {
	files, _ := os.ReadDir(dir)
	return len(files) == 0
}

func linkToTop(path string) error {
	top, err := os.Stat("/")
	if err != nil {
		return err
	}
	if present, err := os.Stat(path); err == nil && os.SameFile(present, top) {
		return nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return err
	}
	up, err := filepath.Rel(filepath.Dir(path), "/")
	if err != nil {
		return err
	}
	return os.Symlink(up, path)
}
