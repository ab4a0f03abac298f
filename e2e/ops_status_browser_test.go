package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// browser is one tab of headless Chromium, driven over the DevTools pipe: JSON messages, each ended by a zero byte.
type browser struct {
	t        *testing.T
	commands *os.File
	answers  *os.File
	reader   *bufio.Reader
	lastID   int
	session  string

	// Events are noted as they come in between answers.
	requested []string // URLs
	logged    []string // console messages, uncaught exceptions and breaches of the page's policy
}

type devtoolsMessage struct {
	ID     int
	Method string
	Params json.RawMessage
	Result json.RawMessage
	Error  json.RawMessage
}

type devtoolsParams = map[string]any

func newBrowser(t *testing.T) *browser {
	t.Helper()
	home := t.TempDir()
	cmd := exec.Command(needProgram(t, "chromium"), append(chromiumFlags(home), "--remote-debugging-pipe")...)
	itsCommands, commands, err := os.Pipe()
	noError(t, err)
	answers, itsAnswers, err := os.Pipe()
	noError(t, err)
	var output logBuffer
	cmd.ExtraFiles, cmd.Stderr = []*os.File{itsCommands, itsAnswers}, &output
	cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + home}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	noError(t, cmd.Start())
	itsCommands.Close()
	itsAnswers.Close()
	t.Cleanup(func() {
		// Chromium ends when its pipe does, and tidies up, which it cannot if it is killed.
		commands.Close()
		kill := time.AfterFunc(patience, func() { _ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) })
		if err := cmd.Wait(); err != nil {
			t.Logf("chromium: %v\n%s", err, output.String())
		}
		kill.Stop()
		answers.Close()
	})

	b := &browser{t: t, commands: commands, answers: answers, reader: bufio.NewReader(answers)}
	var tab struct{ TargetID, SessionID string }
	b.decode(b.call("Target.createTarget", devtoolsParams{"url": "about:blank"}), &tab)
	b.decode(b.call("Target.attachToTarget", devtoolsParams{"targetId": tab.TargetID, "flatten": true}), &tab)
	b.session = tab.SessionID
	for _, domain := range []string{"Runtime", "Log", "Network"} {
		b.call(domain+".enable", nil)
	}
	return b
}

func (b *browser) decode(data []byte, into any) {
	b.t.Helper()
	noError(b.t, json.Unmarshal(data, into))
}

func (b *browser) call(method string, params devtoolsParams) json.RawMessage {
	b.t.Helper()
	b.lastID++
	command, err := json.Marshal(struct {
		ID      int            `json:"id"`
		Method  string         `json:"method"`
		Params  devtoolsParams `json:"params,omitempty"`
		Session string         `json:"sessionId,omitempty"`
	}{b.lastID, method, params, b.session})
	noError(b.t, err)
	_, err = b.commands.Write(append(command, 0))
	noError(b.t, err)
	noError(b.t, b.answers.SetReadDeadline(time.Now().Add(2*patience)))
	for {
		data, err := b.reader.ReadBytes(0)
		noError(b.t, err)
		var m devtoolsMessage
		b.decode(data[:len(data)-1], &m)
		switch {
		case m.Error != nil:
			b.t.Fatalf("%s: %s", command, m.Error)
		case m.ID == b.lastID:
			return m.Result
		case m.Method == "Network.requestWillBeSent":
			var event struct{ Request struct{ URL string } }
			b.decode(m.Params, &event)
			b.requested = append(b.requested, event.Request.URL)
		case m.Method == "Log.entryAdded", m.Method == "Runtime.exceptionThrown", m.Method == "Runtime.consoleAPICalled":
			b.logged = append(b.logged, string(m.Params))
		}
	}
}

// open returns once the new document has replaced the old.
func (b *browser) open(url string) {
	b.t.Helper()
	b.call("Page.navigate", devtoolsParams{"url": url})
}

// eval returns the value of a JavaScript expression as text.
func (b *browser) eval(format string, args ...any) string {
	b.t.Helper()
	var answer struct {
		Result           struct{ Value string }
		ExceptionDetails json.RawMessage
	}
	expression := "String(" + fmt.Sprintf(format, args...) + ")"
	b.decode(b.call("Runtime.evaluate", devtoolsParams{"expression": expression}), &answer)
	if answer.ExceptionDetails != nil {
		b.t.Fatalf("%s: %s", expression, answer.ExceptionDetails)
	}
	return answer.Result.Value
}

// text is what the elements that match show, with single spaces.
func (b *browser) text(selector string) string {
	b.t.Helper()
	shown := b.eval(`[...document.querySelectorAll(%q)].filter(e => e.checkVisibility()).map(e => e.innerText).join(" ")`, selector)
	return strings.Join(strings.Fields(shown), " ")
}

func (b *browser) awaitText(selector, want string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); !strings.Contains(b.text(selector), want); time.Sleep(25 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.t.Fatalf("%s shows %q, want %q in it; the console has %q", selector, b.text(selector), want, b.logged)
		}
	}
}

// press works a control with the keyboard.
func (b *browser) press(selector string) {
	b.t.Helper()
	b.eval("document.querySelector(%q).focus()", selector)
	for _, kind := range []string{"keyDown", "keyUp"} {
		b.call("Input.dispatchKeyEvent", devtoolsParams{"type": kind, "key": " ", "text": " ", "windowsVirtualKeyCode": 32})
	}
}

func (b *browser) fill(selector, value string) {
	b.t.Helper()
	b.eval(`Object.assign(document.querySelector(%q), {value: %q}).dispatchEvent(new Event("change"))`, selector, value)
}

func (b *browser) resize(width, height int) {
	b.t.Helper()
	b.call("Emulation.setDeviceMetricsOverride", devtoolsParams{"width": width, "height": height, "deviceScaleFactor": 1, "mobile": false})
}

func chromiumFlags(profile string) []string {
	flags := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--user-data-dir=" + profile,
	}
	if os.Geteuid() == 0 {
		flags = append(flags, "--no-sandbox") // Chromium does not start as root without it.
	}
	return flags
}
