//go:build unix

package e2e

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"testing"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

const (
	mainPackage = "../cmd/gateway"
	// builtProgram is the variable that holds the program's path. A test that runs
	// again in a process of its own, as OnVolume has it do, inherits it and builds nothing.
	builtProgram = "HARTGATE_TEST_PROGRAM"
)

func TestMain(m *testing.M) {
	if os.Getenv(builtProgram) != "" {
		Main(m, stopChromium)
		return
	}
	if err := buildAndRun(m); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

// buildAndRun leaves the tests' own result to the testing package, which exits with it.
func buildAndRun(m *testing.M) error {
	dir, err := os.MkdirTemp("", "hartgate-e2e-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	before, err := statSources()
	if err != nil {
		return err
	}
	path := filepath.Join(dir, "hartgate")
	if _, err := goTool("build", "-buildvcs=false", "-ldflags=-w", fmt.Sprint("-race=", underRaceDetector()), "-o", path, mainPackage); err != nil {
		return err
	}
	if err := os.Setenv(builtProgram, path); err != nil {
		return err
	}

	Main(m, stopChromium)

	after, err := statSources()
	if err != nil || !maps.Equal(before, after) {
		return keepOutOfCache()
	}
	return nil
}

func underRaceDetector() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

func goTool(args ...string) (string, error) {
	var complaints strings.Builder
	tool := exec.Command("go", args...)
	tool.Stderr = &complaints
	out, err := tool.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w\n%s", args[0], err, &complaints)
	}
	return string(out), nil
}

// program returns the path of the built program.
func program(tb testing.TB) string {
	tb.Helper()
	Must(tb, dependOnSources())
	return os.Getenv(builtProgram)
}

// dependOnSources makes go test forget a cached pass when the program's source changes. It sees nothing of
// what go build reads, but it notes the files that a test looks at. TestMain is too early for that.
var dependOnSources = sync.OnceValue(func() error {
	_, err := statSources()
	return err
})

// keepOutOfCache is for a run during which the source was edited. go test looks at the noted files only
// when the run has ended, and would take the pass for one of the new source. Without its notes it caches nothing.
func keepOutOfCache() error {
	notes := flag.Lookup("test.testlogfile").Value.String()
	if notes == "" {
		return nil
	}
	return os.Remove(notes)
}

// statSources returns the time of change of go.mod, and of all that is in or below the program's packages.
func statSources() (map[string]int64, error) {
	listed, err := listSources()
	if err != nil {
		return nil, err
	}
	changed := map[string]int64{}
	note := func(path string, _ fs.DirEntry, walkErr error) error {
		info, err := os.Lstat(path)
		if err == nil {
			changed[path] = info.ModTime().UnixNano()
		}
		return errors.Join(walkErr, err)
	}
	for root := range strings.Lines("../go.mod\n" + listed) {
		if err := filepath.WalkDir(strings.TrimSuffix(root, "\n"), note); err != nil {
			return nil, err
		}
	}
	return changed, nil
}

// listSources returns the directories of the program's packages in this module, a line each.
var listSources = sync.OnceValues(func() (string, error) {
	return goTool("list", "-buildvcs=false", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", mainPackage)
})
