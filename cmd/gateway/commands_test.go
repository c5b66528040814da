//go:build unix

package main

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	. "github.com/hartgate/hartgate/internal/testkit"
)

func TestDecode(t *testing.T) {
	for hex, want := range map[string][]string{
		"1C FFFF 86 A1CE00012A 01 07 0000 3B 40E051EC E2 00":                                             {`"command":1,`, `"responseCode":0,`, `"deviceStatus":0,`, `"value":7.01,"unitCode":59,"unit":"pH"`},
		"0x06,0x80,0x00,0x0E,0x00,0x40,0xFE,0x61,0xCE,0x05,0x05,0x01,0x01,0x08,0x00,0x00,0x01,0x2A,0xBA": {`"deviceId":"61ce00012a"`, `"manufacturer":"Knick"`, "configuration_changed"},
		"06 80 0D 08 0000 514B71C31820 13":                                                               {`"tag":"TT-101"`},
		"06 80 14 06 0000 53FC6400 5F":                                                                   {`"longTag":"Süd"`},
		"06 80 01 07 0000 20 7FA00000 7F":                                                                {`"variables":[{"slot":"pv","unitCode":32,`},
		"06 80 1F 04 4000 0215 CA":                                                                       {`"command":533,`, "command not implemented"},
		"06 80 00 03 0000 FE 7B":                                                                         {`"problem":"command 0 has 1 bytes`},
		"82 A1CE00012A 09 01 F6 38":                                                                      {`"kind":"request"`, `"codes":[246]`},
	} {
		out, err := command(t, "decode", "--json", hex)
		Must(t, err)
		Contains(t, out, want...)
	}
	out, err := command(t, "decode", "06 80 14 05 0000 1B 9B 41 56")
	Must(t, err)
	Equal(t, "control characters in the output", strings.ContainsAny(out, "\x1b\u009b"), false)
	Contains(t, out, "commandName: read long tag")

	for hex, want := range map[string]string{"0280000083": "wrong checksum", "028000": "cut short", "FFFF": "no HART frame", "02G0": "'G'", "028": "each byte takes two"} {
		_, err := command(t, "decode", hex)
		Fails(t, err, want)
	}
}

func TestCheck(t *testing.T) {
	out, err := command(t, "check", "--config", configFile(t, "loops: [{name: a, port: COM3, addresses: '9, 1-3'}]"))
	Must(t, err)
	Contains(t, out, "is valid", "a: primary master on COM3, addresses 1-3,9")
	_, err = command(t, "check", "--config", configFile(t, "loops:\n- name: a\n  prot: COM3"))
	Fails(t, err, `hartgate.yaml:3: "prot" is not a key here; did you mean "port"?`)
}

func TestWrongUsageIsNamed(t *testing.T) {
	for args, want := range map[string]string{
		"serve --config a --latency 1s": "go with --port", "serve --port a --preambles 4": "--preambles goes from 5 to 20", "serve --port tcp://a:1 --rts": "local serial port",
		"serve": "--config FILE or --port", "serve --config a --port b": "together", "simulate --devices 64": "0 to 63", "frob": "frob",
	} {
		_, err := command(t, strings.Fields(args)...)
		Fails(t, err, want)
		Equal(t, args+" is wrong usage", errors.Is(err, errUsage), true)
	}
}

func TestScanFindsWhatSimulateServes(t *testing.T) {
	t.Parallel()
	address := func() string { return fmt.Sprint("127.0.0.1:", FreePort(t)) }
	path, deviceServer, hartIP := filepath.Join(t.TempDir(), "loop"), address(), address()
	for port, flag := range map[string]string{
		path: "--link=" + path, "tcp://" + deviceServer: "--tcp=" + deviceServer, "hart-ip+udp://" + hartIP: "--hart-ip=" + hartIP,
	} {
		t.Run(flag[:5], func(t *testing.T) {
			t.Parallel()
			simulator := launch(t, "simulate", "--devices", "1", "--fault", "malfunction", flag)
			simulator.awaitOutput(port)
			out, err := command(t, "scan", port, "--addresses", "0-1", "--latency", "100ms")
			Must(t, err)
			Contains(t, out, "fb07000101", "PT-001")
			simulator.terminate()
		})
	}
	_, err := command(t, "scan", path+"-missing")
	Fails(t, err, "does not exist")
}

func TestScanSaysWhatItHasLearnt(t *testing.T) {
	t.Parallel()
	deviceServer, hartIP := fmt.Sprint("127.0.0.1:", FreePort(t)), fmt.Sprint("127.0.0.1:", FreePort(t))
	launch(t, "simulate", "--devices", "1", "--fault", "telnet,whole-frames,identity-only", "--tcp", deviceServer).awaitOutput(deviceServer)
	launch(t, "simulate", "--devices", "0", "--hart-ip", hartIP).awaitOutput(hartIP)
	for port, want := range map[string][]string{
		"rfc2217://" + deviceServer: {"Learnt: the server speaks RFC 2217; the port delivers whole frames", "fb07000101: The device does not have the standard commands"},
		"hart-ip://" + hartIP:       {"can lock a new device to version 1"},
	} {
		var out strings.Builder
		Must(t, run(t.Context(), []string{"scan", port, "--addresses", "0-1"}, console{&out, &out}))
		Contains(t, out.String(), want...)
	}
}
