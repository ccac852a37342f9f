// Package machine describes the computer that figures come from, and reads a process's use of it.
package machine

import (
	"net"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
)

// Description is what a reader needs to compare figures. What a system does not tell is left empty.
type Description struct {
	OS          string            `json:"os"`
	Arch        string            `json:"arch"`
	Kernel      string            `json:"kernel,omitempty"`
	Processor   string            `json:"processor,omitempty"`
	Cores       int               `json:"cores"`
	GOMAXPROCS  int               `json:"gomaxprocs"`
	Go          string            `json:"go"`
	LoopbackMTU int               `json:"loopback_mtu"`
	Sysctls     map[string]string `json:"sysctls"`
	Modules     map[string]string `json:"modules"` // versions
}

// Describe describes the machine as seen from this process's network namespace.
func Describe() Description {
	d := Description{
		OS: runtime.GOOS, Arch: runtime.GOARCH, Kernel: sysctl("kernel.osrelease"), Processor: processor(),
		Cores: runtime.NumCPU(), GOMAXPROCS: runtime.GOMAXPROCS(0), Go: runtime.Version(), LoopbackMTU: loopbackMTU(),
		Sysctls: map[string]string{}, Modules: map[string]string{},
	}
	for _, name := range []string{
		"net.core.rmem_max", "net.core.wmem_max", "net.ipv4.tcp_congestion_control", "net.ipv4.ip_local_port_range",
	} {
		if value := sysctl(name); value != "" {
			d.Sysctls[name] = value
		}
	}
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, module := range build.Deps {
			if strings.Contains(module.Path, "/quic-go") || strings.Contains(module.Path, "/kcp-go") {
				d.Modules[module.Path] = module.Version
			}
		}
	}
	return d
}

func sysctl(name string) string {
	value, _ := os.ReadFile("/proc/sys/" + strings.ReplaceAll(name, ".", "/"))
	return strings.Join(strings.Fields(string(value)), " ")
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo")
	for line := range strings.Lines(string(info)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == "model name" {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func loopbackMTU() int {
	interfaces, _ := net.Interfaces()
	for _, i := range interfaces {
		if i.Flags&net.FlagLoopback != 0 {
			return i.MTU
		}
	}
	return 0
}
