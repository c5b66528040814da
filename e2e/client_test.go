//go:build unix

package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

// onTerminal starts a program on a pseudo-terminal, and returns what types into it once the screen shows a text.
func onTerminal(t *testing.T, cmd *exec.Cmd) (screen *syncBuffer, typeAfter func(shown, keys string)) {
	t.Helper()
	terminal, err := pty.StartWithSize(cmd, &pty.Winsize{Rows: 50, Cols: 200})
	Must(t, err)
	screen = new(syncBuffer)
	go func() { _, _ = io.Copy(screen, terminal) }()
	t.Cleanup(func() {
		_ = terminal.Close()
		if t.Failed() {
			t.Logf("the screen:\n%s", screen)
		}
	})
	return screen, func(shown, keys string) {
		t.Helper()
		Eventually(t, "the screen shows "+shown, func() bool { return strings.Contains(screen.String(), shown) })
		_, err := terminal.WriteString(keys)
		Must(t, err)
	}
}

func exitCodeOf(cmd *exec.Cmd) int {
	_ = cmd.Wait() // the code tells of it
	return cmd.ProcessState.ExitCode()
}

func TestTheClient(t *testing.T) {
	t.Parallel()
	device := sim.NewTransmitter(7, 1, 1)
	device.SetTag("PT 1$X", "")
	wire, line1 := plugPatiently(t, "line1", device)
	p := serving(t, "serve", "--config", configFile(t, `
data_dir: %q
auth: {tokens: [{name: night-shift, role: writer, sha256: "%x"}]}
loops: [{%s, backups: false}]`, t.TempDir(), sha256.Sum256([]byte("w")), line1))
	p.token = "w"
	p.awaitDevices(1)
	variables := []string{"HARTGATE_SERVER=" + p.http, "HARTGATE_TOKEN=w"}
	client := func(args ...string) *exec.Cmd {
		cmd := prepare(t, args...)
		cmd.Env = append(cmd.Env, variables...)
		return cmd
	}
	set := []string{"set", "PT 1$X", "pv_damping=2.5 s", "--reason", "noise"}

	t.Run("asks on a terminal", func(t *testing.T) {
		for _, answer := range []struct {
			keys         string
			exit, writes int
		}{{"\x03", 1, 0}, {"y\r", 0, 1}} {
			cmd := client(set...)
			screen, typeAfter := onTerminal(t, cmd)
			typeAfter("[y/N]", answer.keys)
			Contains(t, screen.String(), "pv_damping  0.5 s   2.5 s")
			Equal(t, "the exit code", exitCodeOf(cmd), answer.exit)
			Equal(t, "writes", wire.Score().Writes, answer.writes)
		}
	})

	t.Run("has an exit code and JSON for a script", func(t *testing.T) {
		for _, test := range []struct {
			args []string
			exit int
			want string
		}{
			{append([]string{"--json"}, set...), 2, "--yes"},
			{[]string{"audit", "--json"}, 0, `"actor": "night-shift"`},
			{[]string{"devices", "--json", "--frob"}, 2, `"exitCode":2`},
			{[]string{"--server", fmt.Sprint("127.0.0.1:", FreePort(t)), "scan", "--loop", "line1", "--json"}, 5, "cannot reach"},
		} {
			cmd := client(test.args...)
			cmd.Stdin = strings.NewReader("y\n")
			out, _ := cmd.Output()
			Contains(t, string(out), test.want)
			Equal(t, fmt.Sprint("the exit code of ", test.args), cmd.ProcessState.ExitCode(), test.exit)
		}
	})

	// Each shell completes a tag that needs quoting, and a choice behind an =, and then prints the words that it has read.
	for shell, start := range map[string]struct{ args, setup string }{
		"bash": {"--norc -i", `eval "$(hartgate completion bash)"`},
		"zsh":  {"-f -i", `bindkey -e; autoload compinit; compinit -D -u; source <(hartgate completion zsh)`},
		"fish": {"--no-config -i", "hartgate completion fish | source"},
	} {
		t.Run("is completed by "+shell, func(t *testing.T) {
			_, err := exec.LookPath(shell)
			if err != nil {
				Missing(t, "install "+shell+" to test its completion")
			}
			home := t.TempDir()
			Must(t, os.Symlink(program(t), filepath.Join(home, "hartgate")))
			cmd := exec.CommandContext(t.Context(), shell, strings.Fields(start.args)...)
			cmd.Env = append([]string{"HOME=" + home, "PATH=" + home + ":" + os.Getenv("PATH"), "TERM=dumb", "GORACE=atexit_sleep_ms=0"}, variables...)
			_, typeAfter := onTerminal(t, cmd)
			typeAfter("", start.setup+"; printf 'is %s' ready\n")
			typeAfter("is ready", "hartgate set PT\tloop_current_mode=of\t\x01printf '[%s]' \n")
			typeAfter("[set][PT 1$X][loop_current_mode=off]", "exit\n")
			Equal(t, "the shell's exit code", exitCodeOf(cmd), 0)
		})
	}
}
