import type { YangSource } from './files.js';

function standard(
  name: string,
  revision: string,
  body: string,
  namespace: string = `urn:ietf:params:xml:ns:yang:${name}`,
): YangSource {
  const header = `namespace "${namespace}"; prefix self; revision ${revision};`;
  return {
    file: name,
    builtIn: true,
    shipped: true,
    text: `module ${name} { ${header} import flowkeeper-extensions { prefix fkx; } ${body} }`,
  };
}

const strings = (names: string): string =>
  names
    .split(' ')
    .map((name) => `leaf ${name} { type string; }`)
    .join(' ');

/**
 * The nodes of the standard modules that RESTCONF and NETCONF themselves use. Those marked internal are messages, not
 * data.
 */
export const PROTOCOL_MODULES: readonly YangSource[] = [
  standard(
    'ietf-restconf',
    '2017-01-26',
    `
    container restconf { fkx:internal; config false; container data; container operations; ${strings('yang-library-version')} }`,
  ),
  standard(
    'ietf-restconf-monitoring',
    '2017-01-26',
    `
    container restconf-state {
      config false;
      container capabilities { leaf-list capability { type string; } }
      container streams {
        list stream { key name; ${strings('name description')} list access { key encoding; ${strings('encoding location')} } }
      }
    }`,
  ),
  standard(
    'ietf-yang-library',
    '2016-06-21',
    `
    container modules-state {
      config false;
      ${strings('module-set-id')}
      list module {
        key "name revision";
        ${strings('name revision schema namespace conformance-type')}
        leaf-list feature { type string; }
        list deviation { key "name revision"; ${strings('name revision')} }
        list submodule { key "name revision"; ${strings('name revision schema')} }
      }
    }`,
  ),
  standard(
    'ietf-yang-patch',
    '2017-02-22',
    `
    container yang-patch {
      fkx:internal;
      config false;
      ${strings('patch-id comment')}
      list edit {
        ${strings('edit-id target point where')}
        leaf operation { type enumeration { enum create; enum delete; enum insert; enum merge; enum move; enum replace; enum remove; } }
        anydata value;
      }
    }`,
  ),
  standard(
    'ietf-netconf-monitoring',
    '2010-10-04',
    `
    identity schema-format; identity yang { base schema-format; }
    identity transport; identity netconf-ssh { base transport; }
    container netconf-state { config false;
      container capabilities { leaf-list capability { type string; } }
      container datastores { list datastore { key name; ${strings('name')}
        container locks { presence locked; container global-lock { leaf locked-by-session { type uint32; } } } } }
      container schemas { list schema { key "identifier version format"; ${strings('identifier version namespace')}
        leaf format { type identityref { base schema-format; } } leaf-list location { type string; } } }
      container sessions { list session { key session-id; leaf session-id { type uint32; }
        leaf transport { type identityref { base transport; } } ${strings('username source-host login-time')} } } }`,
  ),
  standard(
    'nc-notifications',
    '2008-07-14',
    `
    container netconf { config false;
      container streams { list stream { key name; ${strings('name description')} leaf replaySupport { type boolean; } } } }`,
    'urn:ietf:params:xml:ns:netmod:notification',
  ),
];
