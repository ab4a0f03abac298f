package load

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"path/filepath"
	"strconv"
	"strings"

	"larder/internal/config"
)

const (
	maxSocketPath = 107 // sun_path, less its final NUL
	maxHostName   = 253 // RFC 1035 2.3.4, in text form
)

// ParseBind reads the address of a listener: "host:port", ":port", "*:port" or
// "unix:PATH". A relative path is taken from dir.
func ParseBind(text, dir string) (config.Address, error) {
	if path, ok := strings.CutPrefix(text, "unix:"); ok {
		return unixAddress(path, dir)
	}
	if strings.Contains(text, "/") {
		return config.Address{}, fmt.Errorf(`%q is not an address to listen on; write "127.0.0.1:8080", ":8080" or "unix:PATH"`, text)
	}
	host, port, err := splitAddress(text)
	if err != nil {
		return config.Address{}, err
	}
	if host == "*" || host == "" {
		return tcpAddress("", port), nil
	}
	if err := checkHost(host); err != nil {
		return config.Address{}, err
	}
	return tcpAddress(host, port), nil
}

// ParseOrigin reads the address of an upstream server: "host:port",
// "http[s]://host[:port]" or "unix:PATH". A relative path is taken from dir.
func ParseOrigin(text, dir string) (config.Address, error) {
	if path, ok := strings.CutPrefix(text, "unix:"); ok {
		return unixAddress(path, dir)
	}
	authority, err := originAuthority(text)
	if err != nil {
		return config.Address{}, err
	}
	host, port, err := splitAddress(authority)
	switch {
	case err != nil:
		return config.Address{}, err
	case host == "":
		return config.Address{}, fmt.Errorf(`%q has no host; write it as in "127.0.0.1:%d"`, text, port)
	case port == 0:
		return config.Address{}, fmt.Errorf("%q has port 0; write the port that the server listens on", text)
	}
	if err := checkHost(host); err != nil {
		return config.Address{}, err
	}
	return tcpAddress(host, port), nil
}

// originAuthority strips the scheme from a URL and supplies its default port.
func originAuthority(text string) (string, error) {
	if strings.Contains(text, "@") {
		// The text is left out of the message, since it may hold a password.
		return "", errors.New("an address cannot hold a user name or password; remove everything up to the @")
	}
	scheme, authority, isURL := strings.Cut(text, "://")
	if !isURL {
		scheme, authority = "http", text
	}
	port, known := map[string]string{"http": ":80", "https": ":443"}[strings.ToLower(scheme)]
	if !known {
		return "", fmt.Errorf(`%q has an unknown scheme; write "http://host:port" or "https://host:port"`, text)
	}
	if strings.HasPrefix(authority, "/") {
		return "", fmt.Errorf(`%q has no host; write "host:port", or "unix:PATH" for a socket`, text)
	}
	if at := strings.IndexAny(authority, "/?#"); at >= 0 {
		if tail := authority[at:]; tail != "/" {
			return "", fmt.Errorf("%q has a path or query, but requests are passed on with their own; remove %q", text, tail)
		}
		authority = authority[:at]
	}
	if isURL && !hasPort(authority) {
		authority += port
	}
	return authority, nil
}

func hasPort(authority string) bool {
	return strings.LastIndexByte(authority, ':') > strings.LastIndexByte(authority, ']')
}

// splitAddress returns the host, in lower case and without brackets, and the port.
func splitAddress(text string) (host string, port uint16, err error) {
	if _, err := strconv.ParseUint(text, 10, 16); err == nil {
		return "", 0, fmt.Errorf(`%q is a port alone; write "127.0.0.1:%s"`, text, text)
	}
	if !hasPort(text) {
		return "", 0, fmt.Errorf(`%q has no port; write "host:port"`, text)
	}
	host, digits, err := net.SplitHostPort(text)
	if err != nil {
		return "", 0, fmt.Errorf(`%q is not "host:port"; an IPv6 address goes in brackets, as in "[::1]:8080"`, text)
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	if err != nil {
		return "", 0, fmt.Errorf("%q has a bad port; write a number up to 65535", text)
	}
	if strings.HasPrefix(text, "[") && !strings.Contains(host, ":") {
		return "", 0, fmt.Errorf("%q has brackets, which are for IPv6 addresses; remove them", text)
	}
	return strings.ToLower(host), uint16(number), nil
}

// checkHost accepts an IP address or a DNS name. It lets underscores pass,
// since container networks hand out names that have them.
func checkHost(host string) error {
	if ip, err := netip.ParseAddr(host); err == nil {
		if ip.Zone() != "" {
			return fmt.Errorf("%q has an IPv6 zone; use an address that needs none", host)
		}
		return nil
	}
	if strings.Trim(host, "0123456789.") == "" || strings.Contains(host, ":") {
		return fmt.Errorf("%q is not a valid IP address", host)
	}
	for label := range strings.SplitSeq(strings.TrimSuffix(host, "."), ".") {
		if label == "" || len(host) > maxHostName || strings.Trim(label, "abcdefghijklmnopqrstuvwxyz0123456789-_") != "" {
			return fmt.Errorf("%q is not a host name; use ASCII letters, digits, - and dots (the xn-- form of other letters)", host)
		}
	}
	return nil
}

func tcpAddress(host string, port uint16) config.Address {
	return config.Address{Network: "tcp", Addr: net.JoinHostPort(host, strconv.Itoa(int(port)))}
}

func unixAddress(path, dir string) (config.Address, error) {
	if path == "" || strings.ContainsRune(path, 0) {
		return config.Address{}, errors.New(`"unix:" needs the path of a socket, as in "unix:/run/app.sock"`)
	}
	path = resolvePath(path, dir)
	if path[0] == '@' {
		// Package net would take this for an abstract socket, which no file permission guards.
		path = "./" + path
	}
	if len(path) > maxSocketPath {
		return config.Address{}, fmt.Errorf("the socket path %q is longer than the %d bytes that Linux allows", path, maxSocketPath)
	}
	return config.Address{Network: "unix", Addr: path}, nil
}

func resolvePath(path, dir string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(dir, path)
}

// parseNetwork reads an IP address or a CIDR block.
func parseNetwork(text string) (netip.Prefix, error) {
	prefix, err := netip.ParsePrefix(text)
	if ip, ipErr := netip.ParseAddr(text); ipErr == nil && ip.Zone() == "" {
		prefix, err = netip.PrefixFrom(ip, ip.BitLen()), nil
	}
	if err != nil {
		return netip.Prefix{}, fmt.Errorf(`%q is not an IP address or network; write it as in "10.0.0.1" or "10.0.0.0/8"`, text)
	}
	if prefix = prefix.Masked(); prefix.Addr().Is4In6() {
		// Clients' addresses are compared in their IPv4 form.
		prefix = netip.PrefixFrom(prefix.Addr().Unmap(), prefix.Bits()-96)
	}
	return prefix, nil
}

// parseHostField reads the value of a Host header: a host and an optional port.
func parseHostField(text string) (string, error) {
	if strings.Contains(text, "/") {
		return "", fmt.Errorf(`%q is not a host; write the name alone, as in "example.com"`, text)
	}
	authority := text
	if !hasPort(text) {
		authority += ":80"
	}
	host, _, err := splitAddress(authority)
	if err != nil {
		return "", fmt.Errorf(`%q is not a host; write it as in "example.com", "example.com:8080" or "[::1]"`, text)
	}
	if err := checkHost(host); err != nil {
		return "", err
	}
	// A few other letters, such as the Kelvin sign, have a lower case in ASCII.
	return parseHeaderText(text)
}

// parseHostPattern reads an entry of a route's hosts.
func parseHostPattern(text string) (string, error) {
	if text == "*" {
		return "", errors.New(`"*" is not a host; a route without hosts takes every host`)
	}
	pattern := strings.TrimSuffix(strings.ToLower(text), ".")
	name := strings.TrimPrefix(pattern, "*.")
	if strings.Contains(name, "*") {
		return "", fmt.Errorf(`%q has a * that is not the whole first label; write it as in "*.example.com"`, text)
	}
	if _, err := parseHostField(name); err != nil {
		return "", err
	}
	if hasPort(name) {
		return "", fmt.Errorf("%q has a port, but hosts are compared without theirs; remove it, or select by listeners", text)
	}
	return pattern, nil
}
