//go:build unix

package pgtest

import (
	"errors"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"syscall"
)

// confine runs a command as nobody when the tests run as root, which PostgreSQL refuses to be.
func confine(cmd *exec.Cmd, dir string) error {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, uidErr := strconv.Atoi(nobody.Uid)
	gid, gidErr := strconv.Atoi(nobody.Gid)
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}}
	return errors.Join(uidErr, gidErr, os.Chown(dir, uid, gid))
}

// crash asks for an immediate shutdown, which unlike SIGKILL also ends the server's children.
func crash(p *os.Process) { _ = p.Signal(syscall.SIGQUIT) }
