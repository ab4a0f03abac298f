package e2e

import (
	"net"
	"os"
	"os/exec"
	"testing"
)

func TestAServersNewAddressIsPickedUpWithoutAReload(t *testing.T) {
	t.Parallel()
	unshare := needProgram(t, "unshare")
	if err := exec.Command(unshare, "-rm", "true").Run(); err != nil {
		unavailable(t, "a private mount namespace cannot be made: "+err.Error())
	}
	_, port, _ := net.SplitHostPort(newOrigin(t, reply("old")).addr)
	newOriginAt(t, "127.0.0.2:"+port, reply("new"))
	dir := t.TempDir()
	hosts := writeFile(t, dir, "hosts", "127.0.0.1 app.test\n")
	config := writeFile(t, dir, "config.toml", "[[listener]]\nbind = '127.0.0.1:0'\n"+
		"[upstream.app]\nservers = ['app.test:"+port+"']\n[[route]]\nupstream = 'app'\n")
	p := launch(t, exec.Command(unshare, "-rm", "sh", "-c", `mount --bind "$1" /etc/hosts && exec "$2" -f "$3"`, "sh", hosts, larderPath, config), 1)
	p.get("/").wantBody("old")

	// In place, so that the name is never missing from the file and no name server is asked.
	file, err := os.OpenFile(hosts, os.O_WRONLY, 0)
	noError(t, err)
	defer file.Close()
	_, err = file.WriteString("127.0.0.2 app.test\n")
	noError(t, err)
	p.awaitBody("/", "new")
}
