package main

import (
	"fmt"
	"log/slog"

	"github.com/spf13/cobra"

	"github.com/sigmark/sigmark/internal/fleet"
	"github.com/sigmark/sigmark/internal/fleet/fleetdir"
	"github.com/sigmark/sigmark/internal/platform/broker"
	"github.com/sigmark/sigmark/internal/platform/bus"
)

// addBrokerFlags adds the flags of a single broker. Call the result once they are parsed.
func addBrokerFlags(cmd *cobra.Command) func() broker.Options {
	var opts broker.Options
	flags := cmd.Flags()
	flags.StringVar(&opts.Host, "host", "127.0.0.1", "the `ADDRESS` on which the broker listens")
	flags.IntVar(&opts.Port, "port", 4222, "the broker's NATS `PORT`; 0 is any free one")
	flags.IntVar(&opts.MQTTPort, "mqtt-port", 0, "the broker's MQTT `PORT`, usually 1883 (default: no MQTT)")
	flags.StringVar(&opts.TLSCert, "tls-cert", "", "the broker's certificate `FILE`, which turns TLS on")
	flags.StringVar(&opts.TLSKey, "tls-key", "", "the certificate's private key `FILE`")
	flags.StringVar(&opts.TLSCA, "tls-ca", "", "`FILE` of the authority that signed it, if the system does not trust that")
	flags.BoolVar(&opts.SyncAlways, "sync", false, "flush each message to disk before acknowledging it, to survive a power cut")
	return func() broker.Options {
		if opts.Port == 0 {
			opts.Port = broker.AnyPort
		}
		return opts
	}
}

func brokerCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "broker",
		Short: "Run the NATS server, with the fleet's accounts and streams",
		Example: `  sigmark broker --dir fleet --mqtt-port 1883
  sigmark broker --dir fleet --host 0.0.0.0 --name n1 --cluster-port 6222 --routes n1:6222,n2:6222,n3:6222`,
		Args: cobra.NoArgs,
	}
	dir, options, monitorAddress := dirFlag(cmd), addBrokerFlags(cmd), addMonitorFlag(cmd)
	name := cmd.Flags().String("name", "", "this node's `NAME` in a cluster")
	clusterPort := cmd.Flags().Int("cluster-port", 0, "the `PORT` on which the other nodes reach this one")
	routes := cmd.Flags().StringSlice("routes", nil, "`HOST:PORT` of every node of the cluster")
	advertise := cmd.Flags().String("advertise", "", "`HOST:PORT` at which the other nodes reach this one, behind a proxy or NAT")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		process, err := openProcess(*dir, newLogger(cmd, slog.LevelInfo))
		if err != nil {
			return err
		}
		opts := options()
		opts.Name, opts.ClusterPort, opts.Routes, opts.Advertise = *name, *clusterPort, *routes, *advertise
		return runMonitored(cmd.Context(), process, bus.Broker, *monitorAddress, broker.Service(opts))
	}
	return cmd
}

func provisionCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "provision",
		Short: "Set up your own NATS server for a fleet",
		Long: `Set up your own NATS server. With --accounts, print the accounts block for its
configuration. Without, create or update the streams on the server at NATS_URL.

` + connectionHelp,
		Example: "  sigmark provision --dir fleet --accounts > sigmark-accounts.conf\n  NATS_URL=nats://127.0.0.1:4222 sigmark provision --dir fleet",
		Args:    cobra.NoArgs,
	}
	dir := dirFlag(cmd)
	accounts := cmd.Flags().Bool("accounts", false, "print the accounts, users and permissions; they hold no secret")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *accounts {
			return printAccounts(cmd, *dir)
		}
		process, err := joinProcess(*dir, newLogger(cmd, slog.LevelWarn))
		if err != nil {
			return err
		}
		client := process.Env(bus.Broker).Bus
		defer client.Close()
		if err := client.Provision(cmd.Context()); err != nil {
			return err
		}
		if err := client.ProvisionMQTT(cmd.Context()); err != nil {
			return err
		}
		fmt.Fprintln(cmd.OutOrStdout(), "The streams are ready.")
		return nil
	}
	return cmd
}

func printAccounts(cmd *cobra.Command, dir fleetdir.Dir) error {
	f, err := fleet.Load(dir.FleetFile())
	if err != nil {
		return err
	}
	users, err := dir.BcryptUsers()
	if err != nil {
		return err
	}
	text, err := broker.Accounts(f, users)
	if err == nil {
		_, err = cmd.OutOrStdout().Write(text)
	}
	return err
}
