package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/sigmark/sigmark/internal/sim/vibration"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"sigmark": main})
}

func TestScripts(t *testing.T) {
	testscript.Run(t, testscript.Params{
		Dir: "testdata/script", RequireExplicitExec: true,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){"vibration": writeVibration},
		Setup: func(env *testscript.Env) error {
			vectors, err := filepath.Abs("../../schemas/vectors")
			env.Setenv("VECTORS", vectors)
			return err
		},
	})
}

// writeVibration is "vibration FILE ROWS": generated samples at 1 kHz, with times from now on.
func writeVibration(ts *testscript.TestScript, _ bool, args []string) {
	rows, err := strconv.Atoi(args[1])
	ts.Check(err)
	text, from := []byte("time,value\n"), time.Now().UnixMilli()
	for i, v := range vibration.NewVibration(1, 1000).Take(rows) {
		text = fmt.Appendf(text, "%d,%.5f\n", from+int64(i), v)
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), text, 0o600))
}
