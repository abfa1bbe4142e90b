//go:build interop && linux

// Package guest runs a test as root inside a qemu virtual machine whose kernel
// has IPsec, which a build machine's may lack. The guest has no network device
// but loopback, and can make veth pairs.
//
// MCPTT_GUEST_KERNEL names a folder into which a Debian kernel package for
// amd64 was unpacked:
//
//	apt-get download "$(apt-cache depends linux-image-cloud-amd64 | awk '/Depends: linux-image/ {print $2}')"
//	dpkg-deb -x linux-image-*.deb "$MCPTT_GUEST_KERNEL"
package guest

import (
	"bytes"
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

const (
	insideVariable = "MCPTT_IN_GUEST"
	passed         = "guest test passed"
)

// modules are loaded in this order.
var modules = []string{
	"xfrm_algo", "xfrm_user", "crypto_null", "authenc", "sha512_generic", "ctr",
	"jitterentropy_rng", "drbg", "echainiv", "esp4", "esp6", "veth",
}

// Enter reports whether the test is running in the guest. On the host it builds
// the package's tests, boots the guest, runs this test there, fails if that
// fails, and returns false. So a test starts with:
//
//	if !guest.Enter(t) {
//		return
//	}
func Enter(t *testing.T) bool {
	t.Helper()
	if os.Getenv(insideVariable) != "" {
		return true
	}
	kernel := os.Getenv("MCPTT_GUEST_KERNEL")
	images, _ := filepath.Glob(filepath.Join(kernel, "boot", "vmlinuz*"))
	if kernel == "" || len(images) == 0 {
		t.Fatal("MCPTT_GUEST_KERNEL must name an unpacked kernel package: see internal/e2e/reftest/guest")
	}
	initrd := buildInitrd(t, kernel)
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	out, err := exec.CommandContext(ctx, reftest.Program(t, "qemu-system-x86_64"),
		"-nic", "none", "-nographic", "-no-reboot", "-m", "512", "-kernel", images[0], "-initrd", initrd,
		"-append", "console=ttyS0 quiet panic=-1 cryptomgr.notests").CombinedOutput()
	_, console, found := bytes.Cut(out, []byte("=== RUN"))
	if err != nil || !found || !bytes.Contains(console, []byte(passed)) {
		t.Fatalf("in the guest (%v):\n%s", err, out)
	}
	t.Logf("in the guest:\n=== RUN%s", console)
	return false
}

func buildInitrd(t *testing.T, kernel string) string {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	run := func(cmd *exec.Cmd) {
		t.Helper()
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Fatalf("%s: %v\n%s", cmd, err, out)
		}
	}
	root, files := t.TempDir(), []string{"init", "test"}
	add := func(name, from string) error {
		data, err := os.ReadFile(from)
		if err != nil {
			return err
		}
		files = append(files, name)
		return os.WriteFile(filepath.Join(root, name), data, 0o755)
	}
	check(add("busybox", reftest.Program(t, "busybox")))
	check(filepath.WalkDir(kernel, func(path string, entry fs.DirEntry, err error) error {
		for _, module := range modules {
			if err == nil && strings.HasPrefix(entry.Name(), module+".ko") {
				return add(entry.Name(), path)
			}
		}
		return err
	}))

	build := exec.Command("go", "test", "-c", "-tags", "interop", "-ldflags=-s -w", "-o", filepath.Join(root, "test"), ".")
	build.Env = append(os.Environ(), "CGO_ENABLED=0", "GOOS=linux", "GOARCH=amd64")
	run(build)

	// A module that is missing is taken to be built in.
	check(os.WriteFile(filepath.Join(root, "init"), fmt.Appendf(nil, `#!/busybox sh
/busybox mkdir -p /proc /dev /tmp
/busybox mount -t proc proc /proc
/busybox mount -t devtmpfs dev /dev
for m in %s; do [ -e /$m.ko* ] && /busybox insmod /$m.ko*; done
/busybox ip link set lo up
echo 0 >/proc/sys/net/ipv4/conf/lo/disable_xfrm
echo 0 >/proc/sys/net/ipv4/conf/lo/disable_policy
%s=1 /test -test.v -test.timeout 4m -test.run '^%s$' && echo %s
/busybox poweroff -f
`, strings.Join(modules, " "), insideVariable, strings.ReplaceAll(t.Name(), "/", "$/^"), passed), 0o755))

	initrd := filepath.Join(t.TempDir(), "initrd")
	pack := exec.Command(reftest.Program(t, "cpio"), "-o", "-H", "newc", "-O", initrd)
	pack.Dir, pack.Stdin = root, strings.NewReader(strings.Join(files, "\n")+"\n")
	run(pack)
	return initrd
}
