package testkit

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const ownMounts = "HARTGATE_TEST_OWN_MOUNTS"

// OnVolume runs a top-level test on a real file system of so many bytes.
// To mount one without privileges, the test runs again in a process with namespaces of its own.
func OnVolume(t *testing.T, bytes int, test func(dir string)) {
	t.Helper()
	if os.Getenv(ownMounts) != "" {
		dir := t.TempDir()
		err := syscall.Mount("none", dir, "tmpfs", 0, fmt.Sprint("size=", bytes))
		if err != nil {
			Missing(t, fmt.Sprint("cannot mount a small volume: ", err))
		}
		t.Cleanup(func() { Must(t, syscall.Unmount(dir, syscall.MNT_DETACH)) })
		test(dir)
		return
	}
	again := exec.CommandContext(t.Context(), os.Args[0], "-test.v", "-test.run", "^"+t.Name()+"$")
	again.Env = append(os.Environ(), ownMounts+"=1")
	again.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags:  syscall.CLONE_NEWUSER | syscall.CLONE_NEWNS,
		UidMappings: []syscall.SysProcIDMap{{HostID: os.Getuid(), Size: 1}},
		GidMappings: []syscall.SysProcIDMap{{HostID: os.Getgid(), Size: 1}},
	}
	output, err := again.CombinedOutput()
	_, hasFailed := errors.AsType[*exec.ExitError](err)
	switch {
	case hasFailed:
		t.Errorf("%s", output)
	case err != nil || strings.Contains(string(output), "--- SKIP"):
		Missing(t, fmt.Sprintf("this system lets no user mount a volume: %v %s", err, output))
	}
}

// FillVolume takes all the free space that a directory has, and returns a way to give it back.
func FillVolume(tb testing.TB, dir string) (free func()) {
	tb.Helper()
	file, err := os.Create(filepath.Join(dir, "filler"))
	Must(tb, err)
	for err == nil {
		_, err = file.Write(make([]byte, 4096))
	}
	Equal(tb, "the volume is full", errors.Is(err, syscall.ENOSPC), true)
	Must(tb, file.Close())
	return func() { Must(tb, os.Remove(file.Name())) }
}
