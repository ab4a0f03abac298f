package action

import (
	"bytes"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // the {SHA} entries of htpasswd files are SHA-1
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"larder/httpparse"
	"larder/internal/rules/acl"
)

const (
	maxCredentials = 1024 // NAME:PASSWORD
	maxUserFile    = 16 << 20
)

// fingerprint is a keyed hash of a name and a password. Only fingerprints are compared, and a client cannot work one
// out, so the time that a comparison takes tells it nothing of either, nor whether the name exists.
type fingerprint [sha256.Size]byte

var fingerprintKey = rand.Text()

type passwordHash = [sha1.Size]byte

func hashPassword(password []byte) passwordHash {
	return sha1.Sum(password) //nolint:gosec // see the import
}

func fingerprintOf(name []byte, password passwordHash) fingerprint {
	text := make([]byte, 0, 128)
	return sha256.Sum256(append(append(append(text, fingerprintKey...), password[:]...), name...))
}

// gate is an auth action: Basic authentication (RFC 7617).
type gate struct {
	users     map[fingerprint]bool
	challenge *Reply
}

func (p *parser) auth() effect {
	g, realm := &gate{users: map[fingerprint]bool{}}, "larder"
	for inUsers := false; len(p.args) > 0; {
		switch {
		case p.accept("realm"):
			realm, inUsers = p.text(), false
		case p.accept("-f"):
			p.check(g.readUsers(p.scope, p.argument()))
			inUsers = false
		case p.accept("user") || inUsers:
			entry, err := p.scope.Expand(p.argument())
			p.check(err)
			p.check(g.addUser(entry, false))
			inUsers = true
		default:
			// The word is not quoted, as it may be a password.
			p.failf("a word is not expected; write %s, with quotes around a value that has spaces", p.usage)
			p.args = nil
		}
	}
	g.challenge = plainReply(http.StatusUnauthorized, "401 Unauthorized")
	realm = strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(realm)
	g.challenge.Fields = append(g.challenge.Fields, `WWW-Authenticate: Basic realm="`+realm+"\"\r\n"...)
	return g.admit
}

func (g *gate) readUsers(scope *acl.Scope, file acl.Argument) error {
	text, err := scope.ReadText(file, maxUserFile)
	if err != nil {
		return fmt.Errorf("cannot read the users of -f %q: %w", file.Text, err)
	}
	number := 0
	for line := range strings.Lines(text) {
		number++
		if line = strings.Trim(line, " \t\r\n"); line == "" || line[0] == '#' {
			continue
		}
		if err := g.addUser(line, true); err != nil {
			return fmt.Errorf("%s:%d: %w", file.Text, number, err)
		}
	}
	return nil
}

// addUser never puts a password into its error, which is bound for a log.
func (g *gate) addUser(entry string, fromFile bool) error {
	name, password, _ := strings.Cut(entry, ":")
	if name == "" || password == "" || len(entry) > maxCredentials {
		return errors.New("a user is not NAME:PASSWORD; give both, in at most 1024 bytes")
	}
	hash := hashPassword([]byte(password))
	if encoded, hashed := strings.CutPrefix(password, "{SHA}"); hashed {
		sum, err := base64.StdEncoding.DecodeString(encoded)
		if err != nil || len(sum) != len(hash) {
			return fmt.Errorf("the {SHA} password of %q is damaged; make it again with htpasswd -s", name)
		}
		hash = passwordHash(sum)
	} else if plain, marked := strings.CutPrefix(password, "{PLAIN}"); marked && plain != "" {
		hash = hashPassword([]byte(plain))
	} else if marked || fromFile && strings.ContainsAny(password[:1], "${!*") {
		// Taken for a plain password, a hash or the mark of a locked account would itself open the door.
		return fmt.Errorf("the password of %q is of a kind that is not supported; "+
			"make it with htpasswd -s, or put {PLAIN} before a plain one", name)
	}
	g.users[fingerprintOf([]byte(name), hash)] = true
	return nil
}

func (g *gate) admit(e *acl.Env, s *State) *Reply {
	if s.hasAccepted {
		if g.users[s.accepted] {
			return nil
		}
		return g.challenge
	}
	offered, ok := readCredentials(e.Request.Get(httpparse.Authorization))
	if !ok || !g.users[offered] {
		return g.challenge
	}
	s.accepted, s.hasAccepted = offered, true
	e.Request.DeleteFunc(func(f *httpparse.Field) bool { return f.ID == httpparse.Authorization })
	return nil
}

func readCredentials(field []byte) (fingerprint, bool) {
	scheme, encoded, _ := bytes.Cut(field, []byte(" "))
	encoded = bytes.TrimLeft(encoded, " ")
	var buffer [maxCredentials + 2]byte // padding counts towards DecodedLen
	if !httpparse.EqualFold(scheme, "Basic") || base64.StdEncoding.DecodedLen(len(encoded)) > len(buffer) {
		return fingerprint{}, false
	}
	size, err := base64.StdEncoding.Decode(buffer[:], encoded)
	name, password, found := bytes.Cut(buffer[:size], []byte(":"))
	return fingerprintOf(name, hashPassword(password)), err == nil && found
}
