package pgtest

import (
	"os"
	"os/exec"
)

func confine(*exec.Cmd, string) error { return nil }

func crash(p *os.Process) { _ = p.Kill() }
