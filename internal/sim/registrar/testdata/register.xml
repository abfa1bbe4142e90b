<?xml version="1.0" encoding="ISO-8859-1" ?>
<scenario name="A client that registers with AKA">
  <send retrans="500"><![CDATA[
    REGISTER sip:example.org SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:engine1@example.org>;tag=sipp
    To: <sip:engine1@example.org>
    Call-ID: [call_id]
    CSeq: 1 REGISTER
    Contact: <sip:sipp@[local_ip]:[local_port]>
    Supported: path
    Authorization: Digest username="001010000000001@example.org", realm="example.org", nonce="", uri="sip:example.org", response=""
    Content-Length: 0

  ]]></send>
  <recv response="401" auth="true"/>
  <send retrans="500"><![CDATA[
    REGISTER sip:example.org SIP/2.0
    Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
    From: <sip:engine1@example.org>;tag=sipp
    To: <sip:engine1@example.org>
    Call-ID: [call_id]
    CSeq: 2 REGISTER
    Contact: <sip:sipp@[local_ip]:[local_port]>
    Supported: path
    [authentication username=001010000000001@example.org aka_K=0123456789abcdef aka_OP=fedcba9876543210 aka_AMF=AM]
    Content-Length: 0

  ]]></send>
  <recv response="200"/>
</scenario>
