// Seals and opens packets with libsrtp2. Usage: srtp OP KEY+SALT MKI ROC, where OP
// is seal-rtp, open-rtp, seal-rtcp or open-rtcp. Packets are hex lines on standard
// input and output.
#include <arpa/inet.h>
#include <srtp2/srtp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static int unhex(const char *text, unsigned char *out) {
	int n = 0;
	while (sscanf(text + 2 * n, "%2hhx", out + n) == 1) n++;
	return n;
}

static void check(srtp_err_status_t status, const char *step) {
	if (status == srtp_err_status_ok) return;
	fprintf(stderr, "%s: status %d\n", step, status);
	exit(1);
}

int main(int argc, char **argv) {
	static char line[8192];
	static uint32_t words[2048];
	unsigned char key[64], mki[16], *packet = (unsigned char *)words;
	if (argc != 5) return 2;
	unhex(argv[2], key);
	srtp_master_key_t master = {key, mki, unhex(argv[3], mki)}, *masters[] = {&master};
	int rtcp = strstr(argv[1], "rtcp") != NULL, seal = argv[1][0] == 's';
	srtp_t session = NULL;
	check(srtp_init(), "init");
	while (fgets(line, sizeof line, stdin)) {
		int n = unhex(line, packet);
		if (!session) {
			srtp_policy_t policy = {.ssrc = {ssrc_specific, ntohl(words[rtcp ? 1 : 2])}, .keys = masters, .num_master_keys = 1};
			srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtp);
			srtp_crypto_policy_set_aes_gcm_128_16_auth(&policy.rtcp);
			check(srtp_create(&session, &policy), "create");
			check(srtp_set_stream_roc(session, policy.ssrc.value, strtoul(argv[4], NULL, 10)), "set ROC");
		}
		if (rtcp) check(seal ? srtp_protect_rtcp_mki(session, packet, &n, 1, 0) : srtp_unprotect_rtcp_mki(session, packet, &n, 1), argv[1]);
		else check(seal ? srtp_protect_mki(session, packet, &n, 1, 0) : srtp_unprotect_mki(session, packet, &n, 1), argv[1]);
		for (int i = 0; i < n; i++) printf("%02x", packet[i]);
		putchar('\n');
	}
	return 0;
}
