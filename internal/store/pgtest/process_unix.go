//go:build unix

package pgtest

import (
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
)

// confine runs a command as nobody, who gets the directory and all in it, when
// the tests run as root, which PostgreSQL refuses to be.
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
	handOver := func(path string, _ fs.DirEntry, err error) error {
		if err == nil {
			err = os.Lchown(path, uid, gid)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // a running server has just removed the file
		}
		return err
	}
	return errors.Join(uidErr, gidErr, filepath.WalkDir(dir, handOver))
}

// crash asks for an immediate shutdown, which unlike SIGKILL also ends the server's children.
func crash(p *os.Process) { _ = p.Signal(syscall.SIGQUIT) }
