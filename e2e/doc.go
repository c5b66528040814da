// Package e2e holds the tests and benchmarks of the built program. They compile cmd/gateway
// once, run it as a process on simulated loops, and meet it as its users do: by the command
// line, signals, REST, gRPC, a browser, PostgreSQL and the files that it leaves.
//
// A rule that one package can show is tested in that package, where it takes milliseconds.
package e2e
