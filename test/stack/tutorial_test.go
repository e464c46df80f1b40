package stack

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/sigmark/sigmark/test/manual"
)

// followTutorial types the drill's tutorial, in a shell where "docker compose" means this project.
func (p *project) followTutorial() {
	t, bin := p.t, p.t.TempDir()
	program, err := exec.LookPath(p.argv[0])
	must(t, err)
	script := fmt.Sprintf("#!/bin/sh\n[ \"$1\" = compose ] && shift && PATH=$OUTER_PATH exec '%s' '%s' \"$@\"\n", program, strings.Join(p.argv[1:], "' '"))
	must(t, os.WriteFile(filepath.Join(bin, "docker"), []byte(script), 0o700))
	env := append([]string{"PATH=" + bin + ":" + os.Getenv("PATH"), "OUTER_PATH=" + os.Getenv("PATH")}, p.env...)
	manual.NewShell(t, manual.Root, env...).Follow(manual.Read(t, "docs/start/drill.md"))
}
