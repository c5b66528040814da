package testkit

import (
	"flag"
	"os"
	"runtime"
	"runtime/debug"
	"strconv"
	"testing"
)

// testsPerCore is how many parallel tests share a core. Go's default is one, which leaves
// the core idle while a test waits for a wire, a server or a timer of the program.
const testsPerCore = 3

// gcPercent trades memory for time. Go's default is 100.
const gcPercent = 400

// Main is the TestMain of a package with slow tests. It runs more of them at once, keeps their temporary files in
// memory, and collects garbage less often. -parallel, TMPDIR and GOGC override those three. Benchmarks get none of them.
func Main(m *testing.M) {
	flag.Parse()
	if flag.Lookup("test.bench").Value.String() != "" {
		m.Run()
		return
	}
	hasParallel := false
	flag.Visit(func(given *flag.Flag) { hasParallel = hasParallel || given.Name == "test.parallel" })
	if !hasParallel {
		_ = flag.Set("test.parallel", strconv.Itoa(testsPerCore*runtime.GOMAXPROCS(0))) // the flag takes any number
	}
	// The journal syncs each commit, and an hour of virtual time has thousands. No test cuts the power.
	if os.Getenv("TMPDIR") == "" {
		_ = os.Setenv("TMPDIR", memoryDir()) // failing that, the tests are only slower
	}
	if os.Getenv("GOGC") == "" {
		debug.SetGCPercent(gcPercent)
		_ = os.Setenv("GOGC", strconv.Itoa(gcPercent)) // for the programs that the tests start
	}
	m.Run()
}
