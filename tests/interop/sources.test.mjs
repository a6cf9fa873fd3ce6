// Mosaics, remote files, other formats and the geoid, with GDAL as the judge.

import assert from 'node:assert/strict';
import { copyFileSync, mkdirSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';

import { KINDS, checkCells, checkTile, route } from './elevation/checks.mjs';
import { describe, gdal } from './elevation/gdal.mjs';
import { finestTile } from './elevation/tiles.mjs';
import { VENV_PYTHON, python } from './sources/published.mjs';
import { freePort, get, launch, rangeServer, run, serve, tempDir, until } from './support/index.mjs';
import { PYTHON, generated } from '../generate/index.mjs';

const GEOID = '/usr/share/proj/egm96_15.gtx';
const whole = await describe(generated('utm.tif'));
const env = { XDG_CACHE_HOME: tempDir() };

/** Four files that meet at the centre of `whole`, which is where `checkTile` looks. */
async function quarters() {
  const folder = tempDir();
  const [width, height] = whole.size;
  const [x, y] = [width >> 1, height >> 1];
  const windows = [[0, 0, x, y], [x, 0, width - x, y], [0, y, x, height - y], [x, y, width - x, height - y]];
  const names = windows.map((_, index) => join(folder, `part${index}.tif`));
  await Promise.all(windows.map((window, index) => gdal('gdal_translate', ['-srcwin', ...window, whole.name, names[index]])));
  return { folder, names };
}

async function checkServed(t, upstream, { kinds = ['quantized-mesh', 'esri'], more = '', ...options } = {}) {
  const server = await serve(kinds.map((kind) => route(kind, upstream, more)).join(''), { env });
  t.after(() => server.stop());
  for (const kind of kinds) await checkTile(whole, kind, `${server.url}/${kind}`, options);
}

async function refusal(toml) {
  const config = join(tempDir(), 'terrapace.toml');
  writeFileSync(config, toml);
  const { status, stderr } = await run(['check', '--config', config], { env });
  assert.notEqual(status, 0);
  return stderr;
}

test('a folder, a glob and a .vrt have no seam', async (t) => {
  const { folder, names } = await quarters();
  await checkServed(t, folder, { kinds: KINDS });
  await checkServed(t, join(folder, 'part*.tif'));
  await gdal('gdalbuildvrt', [join(folder, 'all.vrt'), ...names]);
  await checkServed(t, join(folder, 'all.vrt'));
  const remote = await rangeServer(folder);
  t.after(() => remote.stop());
  await checkServed(t, `${remote.url}/all.vrt`);
});

test('files in different coordinate systems have no gap between them', async (t) => {
  const { folder, names } = await quarters();
  const [west, north] = whole.world(whole.size.map((side) => side / 2 - 3));
  const [east, south] = whole.world(whole.size);
  const place = ['-te_srs', 'EPSG:32612', '-te', west - 900, south, east, north + 900];
  await gdal('gdalwarp', ['-overwrite', '-t_srs', 'EPSG:4326', '-r', 'bilinear', '-et', 0, '-dstnodata', -9999, ...place, whole.name, names[3]]);
  // One file's heights have been sampled twice.
  await checkServed(t, folder, { slip: 1 });
});

test('a damaged file fails its own tiles only', async (t) => {
  const { folder, names } = await quarters();
  truncateSync(names[0], 5000);
  const server = await serve(route('terrain-rgb', folder), { env });
  t.after(() => server.stop());
  const degrees = async (share) => (await gdal('gdaltransform', ['-output_xy', '-t_srs', 'EPSG:4326', whole.name], [whole.size.map((side) => side * share)])).split(' ').map(Number);
  await checkTile({ ...whole, centre: await degrees(0.85) }, 'terrain-rgb', `${server.url}/terrain-rgb`);
  await assert.rejects(finestTile['terrain-rgb'](`${server.url}/terrain-rgb`, await degrees(0.2)), /part0\.tif/);
  assert.equal((await get(`${server.url}/terrain-rgb/0/0/0.png`)).status, 200);
});

test('a .vrt that reaches outside its folder, or is more than a mosaic, is refused', async () => {
  const { folder, names } = await quarters();
  mkdirSync(join(folder, 'inner'));
  await gdal('gdalbuildvrt', [join(folder, 'inner/outside.vrt'), ...names]);
  assert.match(await refusal(route('esri', join(folder, 'inner/outside.vrt'))), /outside its own folder/);
  await gdal('gdalwarp', ['-of', 'VRT', '-t_srs', 'EPSG:4326', names[0], join(folder, 'warped.vrt')]);
  assert.match(await refusal(route('esri', join(folder, 'warped.vrt'))), /needs more than a mosaic/);
});

test('Esri ASCII, .bil, DTED and a zipped GeoTIFF are read as GDAL reads them', async () => {
  const [folder, coarse] = [tempDir(), generated('coarse.tif')];
  for (const [name, ...options] of [['a.asc', '-of', 'AAIGrid'], ['b.bil', '-of', 'EHdr'], ['c.bil', '-of', 'EHdr', '-ot', 'Int16']]) {
    await gdal('gdal_translate', [...options, coarse, join(folder, name)]);
    await checkCells(join(folder, name), [join(folder, name)]);
  }
  const half = 1 / 240;
  await gdal('gdal_translate', ['-of', 'DTED', '-ot', 'Int16', '-outsize', 121, 121, '-a_srs', 'EPSG:4326', '-a_ullr', -114 - half, 44 + half, -113 + half, 43 - half, whole.name, join(folder, 'n43.dt0')]);
  await checkCells(join(folder, 'n43.dt0'), [join(folder, 'n43.dt0')]);
  await python(PYTHON, '-m', 'zipfile', '-c', join(folder, 'coarse.zip'), coarse);
  await checkCells(coarse, [join(folder, 'coarse.zip')]);
});

test('a remote COG is read in parts', async (t) => {
  const folder = tempDir();
  await gdal('gdal_translate', ['-of', 'COG', '-co', 'BLOCKSIZE=128', whole.name, join(folder, 'area.tif')]);
  const remote = await rangeServer(folder);
  t.after(() => remote.stop());
  await checkServed(t, `${remote.url}/area.tif`, { kinds: ['quantized-mesh'] });
  assert.ok(remote.sent() < readFileSync(join(folder, 'area.tif')).length / 3, `${remote.sent()} bytes were fetched`);
});

test('a GeoTIFF is read from S3, which checks the signature', async (t) => {
  const endpoint = `http://127.0.0.1:${await freePort()}`;
  // After the five calls of the set-up, moto authenticates every request.
  const moto = launch(VENV_PYTHON, ['-m', 'moto.server', '-p', new URL(endpoint).port], { env: { INITIAL_NO_AUTH_ACTION_COUNT: '5' } });
  t.after(() => moto.stop());
  await until(() => /Running on/.test(moto.stderr()), 'moto', 120_000);
  const setUp = `import boto3, json, sys
iam, s3 = (boto3.client(name, endpoint_url=sys.argv[1], region_name="us-east-1", aws_access_key_id="a", aws_secret_access_key="b") for name in ["iam", "s3"])
iam.create_user(UserName="reader")
policy = {"Version": "2012-10-17", "Statement": [{"Effect": "Allow", "Action": "s3:*", "Resource": "*"}]}
iam.put_user_policy(UserName="reader", PolicyName="all", PolicyDocument=json.dumps(policy))
key = iam.create_access_key(UserName="reader")["AccessKey"]
s3.create_bucket(Bucket="terrain")
s3.put_object(Bucket="terrain", Key="dem/area.tif", Body=open(sys.argv[2], "rb").read())
print(key["AccessKeyId"], key["SecretAccessKey"])`;
  const [id, secret] = (await python(VENV_PYTHON, '-c', setUp, endpoint, whole.name)).trim().split(' ');
  const s3 = (secret) => `s3 = { endpoint = "${endpoint}", access_key_id = "${id}", secret_access_key = "${secret}" }`;
  await checkServed(t, 's3://terrain/dem/area.tif', { more: s3(secret) });
  assert.match(await refusal(route('esri', 's3://terrain/dem/area.tif', s3('wrong'))), /403/);
});

test('with a geoid, heights are those of gdaltransform within 0.1 m', async (t) => {
  const folder = tempDir();
  copyFileSync(GEOID, join(folder, 'egm96.gtx'));
  await gdal('gdal_translate', [GEOID, join(folder, 'egm96.tif')]);
  const tile = async (more) => {
    const server = await serve(route('esri', whole.name, more));
    t.after(() => server.stop());
    return (await finestTile.esri(`${server.url}/esri`, whole.centre)).samples.filter((_, index) => index % 661 === 0);
  };
  const plain = await tile('');
  const degrees = await gdal('gdaltransform', ['-s_srs', 'EPSG:3857', '-t_srs', 'EPSG:4326'], plain.map(({ point, height }) => [...point, height]));
  const lifted = await gdal('gdaltransform', ['-s_srs', 'EPSG:4326+5773', '-t_srs', 'EPSG:4979'], degrees.trim().split('\n').map((line) => [line]));
  const expected = lifted.trim().split('\n').map((line) => Number(line.split(' ')[2]));
  assert.ok(Math.abs(expected[0] - plain[0].height) > 5, 'PROJ did not find its grid');
  for (const name of ['egm96.gtx', 'egm96.tif']) {
    const misses = (await tile(`geoid = ${JSON.stringify(join(folder, name))}`)).map(({ height }, index) => height - expected[index]);
    // Each of the two tiles is rounded by up to 0.1 m, which the mean leaves out.
    assert.ok(misses.every((miss) => Math.abs(miss) < 0.21), `${name}: ${misses}`);
    assert.ok(Math.abs(misses.reduce((a, b) => a + b) / misses.length) < 0.03, name);
  }
});
